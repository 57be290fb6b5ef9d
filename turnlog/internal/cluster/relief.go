package cluster

import (
	"context"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	// A sequencer bears with its trouble for firstPatience. That doubles each time
	// that it gives up, since the trouble may be the bucket's and meet any successor.
	firstPatience = 10 * time.Second
	maxPatience   = 160 * time.Second
	// forgetTrouble is the time after which it starts from firstPatience again.
	forgetTrouble = 30 * time.Minute
	// maxHandover is where being replaced by force gets quicker than resigning.
	maxHandover = time.Second
)

// A relief is the last time that this frontend gave the log up because of trouble.
type relief struct {
	at       time.Time
	patience time.Duration // that it had then
}

func (r relief) nextPatience() time.Duration {
	if time.Since(r.at) > forgetTrouble {
		return firstPatience
	}
	return min(2*r.patience, maxPatience)
}

// serveOut returns when the term is over. It ends one that still reaches the bucket,
// and so is healthy, if a follower might do better.
func (t *term) serveOut(last *relief) {
	for wait.Sleep(t.ctx, link.HeartbeatInterval) {
		patience := last.nextPatience()
		trouble := t.troubleFor(patience)
		if trouble == "" || !t.hub.hasSuccessor() {
			continue
		}
		t.log.Warn("handing the log to a follower", "reason", trouble, "for", patience)
		ctx, cancel := context.WithTimeout(t.ctx, maxHandover)
		_ = t.resign(ctx, false) // the term ends either way
		cancel()
		*last = relief{time.Now(), patience}
	}
}

// troubleFor names what has been wrong for a time, or returns "".
func (t *term) troubleFor(d time.Duration) string {
	switch {
	case t.crew.FailingFor() >= d:
		return "checkpoints have failed"
	case t.sequencer.SlowFor() >= d, t.lease.SlowFor() >= d:
		return "the bucket has been slow"
	}
	return ""
}
