package rules

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// rehearse returns the refusal that an operation is sure to meet, or says that it
// repeats a write, so that no blob is uploaded in vain. earlier is as for Prepare.
func (p *Preparer) rehearse(ctx context.Context, o Operation, earlier <-chan struct{}) (repeat bool, _ error) {
	ctx, cancel := context.WithTimeout(ctx, model.RequestTimeout)
	defer cancel()
	if repeat, refusal := p.foresee(ctx, o, p.surelyHeld()); refusal == nil {
		return repeat, nil
	}
	// That was a guess. The replica may lag, the session's earlier writes may cure
	// it, and a retry under a key is no conflict, whatever the sequencer's window.
	if earlier != nil && !wait.For(ctx, earlier) {
		return false, nil
	}
	if _, err := p.View(ctx); err != nil {
		return false, nil
	}
	_, refusal := p.foresee(ctx, o, math.MaxInt64)
	return false, refusal
}

// surelyHeld is a time for which the sequencer honours a key, though clocks differ.
// It is 0 in a store that has erased nothing, where a second upload brings nothing back.
func (p *Preparer) surelyHeld() time.Duration {
	if s := p.Replica.State(); s.Counts.Deletions > 0 {
		return s.Manifest.Settings.KeyWindow() / 2
	}
	return 0
}

// foresee leaves trouble with the bucket, and a key that may have expired, for the sequencer to meet.
func (p *Preparer) foresee(ctx context.Context, o Operation, keyWindow time.Duration) (repeat bool, _ error) {
	d := decideAside(ctx, p.Replica, o, Situation{Now: time.Now().UnixMicro(), KeyWindow: keyWindow})
	if errors.Is(d.Refusal, model.ErrUnavailable) || errors.Is(d.Refusal, model.ErrKeyReused) || bucket.IsDamage(d.Refusal) || ctx.Err() != nil {
		return false, nil
	}
	// Only a key is sure to hold. A redaction also repeats one that the next may undo, and then records its key.
	redaction, redacts := o.(*redactOperation)
	byKey := !redacts || len(redaction.Key) > 0 && len(d.Records) == 0
	return d.Refusal == nil && d.Result.Repeated && keyWindow > 0 && byKey, d.Refusal
}

// decideAside decides an operation against what a replica shows, without a
// sequencer, and so waits for the records that it needs.
func decideAside(ctx context.Context, r *replica.Replica, o Operation, in Situation) *Decision {
	in.committedOnly, in.StartsLayer = true, true
	for ctx.Err() == nil {
		in.State = r.State()
		in.Counts = in.State.Counts
		d := new(Decider).Decide(o, in)
		if !d.Missing.Any() {
			return d
		}
		in.Fetched = Fetch(ctx, r, d.Missing, in)
	}
	return &Decision{Refusal: context.Cause(ctx)}
}
