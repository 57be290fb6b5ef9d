package outbox

import (
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
)

// A Pending is a write that has been submitted.
type Pending struct {
	// The first release exported these three, which say nothing to a caller.
	Seq       uint64
	Lane      model.SessionID
	Operation rules.Operation

	size     int
	deadline time.Time
	sent     bool // to some sequencer, at some time

	done   chan struct{}
	result model.Result
	err    error
}

// Done is closed when Result would not wait, at the latest after about
// RequestTimeout.
func (p *Pending) Done() <-chan struct{} { return p.done }

// Result waits for the write's outcome. If that is no error, the write is in
// the bucket, and every later read sees it.
func (p *Pending) Result() (model.Result, error) {
	<-p.done
	return p.result, p.err
}

func (p *Pending) request() rules.Request {
	return rules.Request{Seq: p.Seq, Lane: p.Lane, Operation: p.Operation}
}

func (p *Pending) finish(result model.Result, err error) {
	p.Operation, p.result, p.err = nil, result, err
	close(p.done)
}

// Refused returns a write that failed before it could be queued.
func Refused(err error) *Pending {
	p := &Pending{done: make(chan struct{})}
	p.finish(model.Result{}, err)
	return p
}
