package transfer

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	windowWrites    = 8192
	windowBytes     = 16 << 20
	parallelRepairs = 16

	// patience is how long a write is repeated while the store is unavailable.
	patience = 2 * time.Minute
	maxPause = 2 * time.Second
)

// A pipeline keeps a window of writes in flight. Each must be harmless to
// repeat and to reorder, as one that the store refuses for now is sent again.
type pipeline struct {
	store   *turnlog.Store
	session *turnlog.Session
	flying  []flight
	bytes   int
}

type flight struct {
	write   turnlog.Write
	pending *turnlog.Pending
	bytes   int
}

func newPipeline(store *turnlog.Store) *pipeline {
	return &pipeline{store: store, session: store.NewSession()}
}

func (p *pipeline) close() { p.session.Close() }

// submit starts a write. Its failure comes from a later call.
func (p *pipeline) submit(ctx context.Context, write turnlog.Write, bytes int) error {
	for len(p.flying) >= windowWrites || p.bytes >= windowBytes {
		if err := p.land(ctx); err != nil {
			return err
		}
	}
	p.start(write, bytes)
	return ctx.Err()
}

func (p *pipeline) start(write turnlog.Write, bytes int) {
	p.flying = append(p.flying, flight{write, p.session.Submit(write), bytes})
	p.bytes += bytes
}

// drain waits until every write is committed.
func (p *pipeline) drain(ctx context.Context) error {
	for len(p.flying) > 0 {
		if err := p.land(ctx); err != nil {
			return err
		}
	}
	return nil
}

// land waits for the oldest write. If the store refused it, it has likely
// refused those behind it too: they go again together, once it takes the first.
func (p *pipeline) land(ctx context.Context) error {
	oldest := p.pop()
	if _, err := oldest.pending.Result(); !errors.Is(err, turnlog.ErrUnavailable) {
		return err
	}
	if _, err := p.do(ctx, oldest.write); err != nil {
		return err
	}
	for range len(p.flying) {
		next := p.pop()
		if _, err := next.pending.Result(); errors.Is(err, turnlog.ErrUnavailable) {
			p.start(next.write, next.bytes)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (p *pipeline) pop() flight {
	oldest := p.flying[0]
	p.flying[0] = flight{} // lets go of its blob
	p.flying, p.bytes = p.flying[1:], p.bytes-oldest.bytes
	return oldest
}

// do makes one write and waits for it.
func (p *pipeline) do(ctx context.Context, write turnlog.Write) (turnlog.Result, error) {
	return persist(ctx, func() (turnlog.Result, error) { return p.store.Do(ctx, write) })
}

func (p *pipeline) repair(ctx context.Context, blobs []cas.Blob) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelRepairs)
	for _, blob := range blobs {
		group.Go(func() error { return p.store.RepairBlob(ctx, blob) })
	}
	return group.Wait()
}

// persist repeats attempt while the store is overloaded or changing its sequencer.
func persist[T any](ctx context.Context, attempt func() (T, error)) (T, error) {
	deadline := time.Now().Add(patience)
	for pause := 50 * time.Millisecond; ; pause = min(2*pause, maxPause) {
		result, err := attempt()
		if !errors.Is(err, turnlog.ErrUnavailable) || time.Now().After(deadline) {
			return result, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return result, ctx.Err()
		}
	}
}
