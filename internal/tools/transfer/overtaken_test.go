package transfer_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/turnlog"
)

// A slowBucket lets something happen before its first read of a pack.
type slowBucket struct {
	bucket.Bucket
	once      sync.Once
	meanwhile func()
}

func (b *slowBucket) GetRange(ctx context.Context, key string, offset, length int64) ([]byte, error) {
	if strings.HasPrefix(key, "packs/") {
		b.once.Do(b.meanwhile)
	}
	return b.Bucket.GetRange(ctx, key, offset, length)
}

// overtaking gives the sample store more blobs than are read at once. It returns a way into it
// that deletes, redacts, appends and erases when the reading of blobs has begun.
func overtaking(t *testing.T, b bucket.Bucket) bucket.Bucket {
	withStore(t, b, func(store *turnlog.Store) {
		step := turnlog.Step{Context: 3}
		for i := range turnlog.PageTurns + 100 {
			step.Turns = append(step.Turns, turnlog.NewTurn{Type: "t", Payload: cas.NewBlob(fmt.Append(nil, "bulk ", i))})
		}
		must(store.Do(t.Context(), turnlog.Commit{Steps: []turnlog.Step{step}}))(t)
	})
	return &slowBucket{Bucket: b, meanwhile: func() {
		write(t, b, say(2, "new"), discard(3, 20), remove(1), turnlog.Redact{Turn: 6})
		purge(t, b)
	}}
}

func TestAnExportThatAnErasureOvertakesIsOfTheLaterState(t *testing.T) {
	for name, earlier := range map[string][]turnlog.Write{"the first deletion": nil, "a later one": {remove(4)}} {
		t.Run(name, func(t *testing.T) {
			b := sampleStore(t)
			write(t, b, earlier...)
			chain := extend(t, overtaking(t, b), nil)
			wantSame(t, restoreChain(t, chain...), b)
			write(t, b, say(2, string(archivetest.Sample().Blobs[4].Bytes()))) // which was withdrawn
			wantSame(t, restoreChain(t, extend(t, b, chain)...), b)
		})
	}
	t.Run("an increment", func(t *testing.T) {
		b := sampleStore(t)
		chain := extend(t, b, nil)
		chain = extend(t, overtaking(t, b), chain)
		wantSame(t, restoreChain(t, chain...), b)
		incrementAt(t, extend(t, b, chain)[2]).Expect(t, new(archivetest.Content))
	})
	t.Run("a selection", func(t *testing.T) {
		b, selection := sampleStore(t), archive.Selection{Since: time.Unix(1, 0)}
		got := archivetest.Read(t, export(t, overtaking(t, b), selection))
		got.Expect(t, archivetest.Read(t, export(t, b, selection)))
	})
	t.Run("verify", func(t *testing.T) { wantWhole(t, overtaking(t, sampleStore(t))) })
}

func TestExportAndVerifyBesideDeletionsAndErasures(t *testing.T) {
	b := new(bucket.Memory)
	values := restless
	values.Grace, values.TrimDelay = 20*time.Millisecond, 200*time.Millisecond
	var chain []string
	withStore(t, b, func(store *turnlog.Store) {
		a := newAuthor(t, store, 7)
		a.deleting = true
		done := make(chan struct{})
		defer func() { <-done }()
		go func() {
			defer close(done)
			for range 6 {
				for range 60 {
					a.write()
				}
				if _, err := store.Purge(t.Context()); err != nil {
					t.Error(err)
				}
			}
		}()
		for running := true; running; {
			select {
			case <-done:
				running = false
			default:
			}
			wantWhole(t, b)
			chain = extend(t, b, chain)
		}
	}, tuned(values), looseLimit(8))
	wantSame(t, restoreChain(t, chain...), b)
}
