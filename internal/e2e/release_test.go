package e2e

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

// A side is one release's frontend, and its clients.
type side struct {
	store  store
	server *testenv.Server
	load   *load
}

func TestTheFirstReleaseRunsBesideThisOne(t *testing.T) {
	for name, open := range backends {
		t.Run(name, func(t *testing.T) {
			s := open(t).busy()
			old, current := &side{store: s.released(t)}, &side{store: s}
			var everyone []*writer
			start := func(one *side) {
				one.server = one.store.serve(t)
				writers := plainWriters(t, one.server.Addr, 4, false)
				writers[0].batch, writers[1].keyed = 5, true
				one.load, everyone = startLoad(t, writers...), append(everyone, writers...)
			}
			start(old)
			start(current)

			for turn, sequencer := range []*side{old, current, old, current} {
				follower := []*side{current, old}[turn%2]
				if awaitAgreement(t, sequencer.server, follower.server) != 0 {
					t.Fatalf("in turn %d, the wrong frontend is the sequencer", turn)
				}
				everyone = append(everyone, workTogether(t, sequencer, follower)...)
				// The follower's clients go on through the change, and may see no error.
				sequencer.load.stop()
				if turn < 2 {
					sequencer.server.Stop()
				} else {
					sequencer.server.Kill()
				}
				follower.load.progress(10)
				start(sequencer)
			}

			// This program stops last, so the last checkpoint is its own.
			old.load.stop()
			old.server.Stop()
			current.load.progress(10)
			current.load.stop()
			current.server.Stop()
			s.wantFormat(t, 1)
			old.store.run(t, "verify")
			audit(t, old.store.serve(t).Addr, everyone...)
		})
	}
}

// workTogether has each frontend read what the other writes, until the sequencer
// has made checkpoints enough to merge them. It returns the writers that it added.
func workTogether(t *testing.T, sequencer, follower *side) []*writer {
	there, back := dialPlain(t, sequencer.server.Addr), dialPlain(t, follower.server.Addr)
	crossing := startLoad(t,
		&writer{writes: there, reads: dialPlain(t, follower.server.Addr)},
		&writer{writes: back, reads: dialPlain(t, sequencer.server.Addr)})
	sequencer.server.Await("a merge", func() bool {
		metrics := strings.Split(request(t, http.MethodGet, sequencer.server.URL+"/metrics", nil), "\n")
		return slices.ContainsFunc(metrics, func(line string) bool {
			merges, ok := strings.CutPrefix(line, "cxstore_merges_total ")
			return ok && merges != "0"
		})
	})
	for _, running := range []*load{crossing, sequencer.load, follower.load} {
		running.progress(20)
	}
	crossing.stop()
	return crossing.writers
}
