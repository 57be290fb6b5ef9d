package turnlog

import (
	"errors"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
)

func large(seed uint64) string { return string(noise(seed, 300<<10)) }

func TestARefusedLargeWriteLeavesNoBlob(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		must(a.Do(background, PutBlob{Blob: cas.NewBlob(nil)}))
		checkpointNow(t, a.Store)
		before := len(keysUnder(c.bucket, "blobs/"))
		for cause, spoil := range map[error]func(*Append){
			ErrNoContext: func(w *Append) { w.Context = 99 },
			ErrNoParent:  func(w *Append) { w.Parent = 99 },
			ErrConflict:  func(w *Append) { w.CheckHead, w.ExpectedHead, w.Key = true, 99, []byte("key") },
			ErrNoBlob:    func(w *Append) { w.Turns[0].Root = &cas.Hash{1} },
		} {
			for _, n := range []*node{a, b} {
				w := appendText(id, large(1))
				spoil(&w)
				if _, err := n.Do(background, w); !errors.Is(err, cause) {
					t.Errorf("%s gave %v, want %v", n.name, err, cause)
				}
			}
		}
		if blobs := keysUnder(c.bucket, "blobs/"); len(blobs) != before {
			t.Errorf("the bucket has the blobs %q", blobs)
		}
	}, withoutCache)
}

func TestALargeWriteIsNotRefusedOnAStaleGuess(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		a.obstruct(slowed(50*time.Millisecond, segmentPuts))
		for i, n := range []*node{a, b} {
			id, session := ContextID(i+1), n.NewSession()
			session.Submit(CreateContext{})
			session.Submit(Append{}) // refused at once, and so before the first is answered
			first := appendText(id, large(1))
			first.CheckHead, first.Key = true, []byte("key")
			must(session.Submit(first).Result())
			if !must(session.Submit(first).Result()).Repeated {
				t.Errorf("%s stored a retry", n.name)
			}
		}

		a.lag.Store(int64(300 * time.Millisecond))
		must(b.Do(background, appendText(create(a.Store), large(2))))
	})
}
