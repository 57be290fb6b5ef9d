package storescan

import (
	"fmt"

	"github.com/cxstore/cxstore/internal/tools/archive"
)

// A tally counts what passes to a sink.
type tally struct {
	archive.Sink
	turns, contexts uint64
}

func (t *tally) Turn(turn archive.Turn) error {
	t.turns++
	return t.Sink.Turn(turn)
}

func (t *tally) Context(context archive.Context) error {
	t.contexts++
	return t.Sink.Context(context)
}

// checkCounts compares the whole store with the log's counts, which alone show the
// loss of something that nothing else names. Blobs that were written again are
// counted twice for a while, so they cannot be compared.
func (s *scan) checkCounts(found *tally, steady bool) error {
	for _, count := range []struct {
		noun           string
		counted, found uint64
	}{
		{"turn", s.counts.Turns, found.turns},
		{"context", s.counts.Contexts, found.contexts},
		{"bundle", uint64(s.counts.Bundles), uint64(len(s.bundles))},
	} {
		// A view that has moved on may show an import's later turns among the earlier ids.
		if count.found < count.counted || count.found > count.counted && steady {
			cause := fmt.Errorf("the store has taken %s, and holds %d", archive.Count(count.counted, count.noun), count.found)
			if err := s.sink.Damaged(&archive.Damage{Object: "the count of " + count.noun + "s", Cause: cause}); err != nil {
				return err
			}
		}
	}
	return nil
}
