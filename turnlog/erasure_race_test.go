package turnlog

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/turnlog/internal/format"
)

const condemned = "condemned"

// reuses each come to need a blob that only a deleted snapshot has, and report whether
// the store took the write. Turns 1 and 2 have one payload, and root lists the blob.
var reuses = map[string]func(s *Store, root cas.Hash) bool{
	"append": func(s *Store, _ cas.Hash) bool { return say(s, 1, condemned).Turn != 0 },
	"put": func(s *Store, _ cas.Hash) bool {
		return errorOf(s.Do(background, PutBlob{Blob: text(condemned).Payload})) == nil
	},
	"attach": func(s *Store, root cas.Hash) bool {
		result, err := s.Do(background, AttachRoot{Turn: 1, Root: root})
		if !errors.Is(err, ErrNoBlob) {
			must(result, err)
		}
		return err == nil
	},
	"stand in for another turn": func(s *Store, _ cas.Hash) bool {
		must(s.Do(background, Redact{Turn: 1, Everywhere: true, Replacement: new(text(condemned))}))
		return !must(s.Do(background, Redact{Turn: 1})).Repeated
	},
}

func TestABlobCanBeReusedAtEveryStepOfItsErasure(t *testing.T) {
	for name, reuse := range reuses {
		for step, reached := int64(1), true; reached; step++ {
			t.Run(fmt.Sprint(name, " at step ", step), func(t *testing.T) {
				reached = false
				synctest.Test(t, func(t *testing.T) { reached = reuseDuringPurge(t, step, reuse) })
			})
		}
	}
}

// reuseDuringPurge holds up one of a purge's writes for that, and reports whether there are so many.
func reuseDuringPurge(t *testing.T, step int64, reuse func(*Store, cas.Hash) bool) bool {
	var (
		s         *Store
		root      cas.Hash
		countdown atomic.Int64
		writer    sync.WaitGroup
		taken     bool
	)
	s = open(t, buckettest.Intercept(new(bucket.Memory), func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		if call.Writes() && !strings.HasPrefix(call.Key, format.LogPrefix) && countdown.Add(-1) == 0 {
			writer.Go(func() { taken = reuse(s, root) })
			time.Sleep(200 * time.Millisecond)
		}
		return send(ctx)
	}), withoutCache, alwaysPack)
	say(s, create(s), "twin", "twin")
	earlier, _ := createWithSnapshot(s, "earlier") // from its erasure on, snapshots are walked
	remove(s, earlier)
	must(s.Purge(background))
	root = putSnapshot(s, condemned, "another")
	doomed, _ := createWithSnapshot(s, condemned)
	remove(s, doomed)

	countdown.Store(step)
	must(s.Purge(background))
	reached := countdown.Swap(0) <= 0
	if writer.Wait(); taken {
		checkpointNow(t, s)
		check(t, readTree(must(s.View(background)), fstree.Entry{Kind: fstree.Directory, Hash: root}))
	}
	return reached
}
