package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/lease"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// takeOver claims the next epoch, and makes it safe to serve in.
func (t *term) takeOver(old *format.Manifest) error {
	// This stops the old sequencer's checkpoints and lease renewals.
	t.lease.Asking()
	released, err := t.claim(old)
	if err != nil {
		return err
	}
	oldLeaseEnd := time.Now()
	if !released {
		t.ousted = &identity{id: old.Sequencer, addr: old.Addr}
		oldLeaseEnd = oldLeaseEnd.Add(lease.Wait)
	}
	// Renewals start now, so that waiting followers learn if we lose the bucket.
	t.tasks.Go(func() { t.lease.Keep(t.ctx, t.leaseInDemand, t.stillNamed) })

	// This stops its writes: it acknowledges only in order, so never past a seal.
	if err := t.replica.Adopt(t.ctx, t.manifest); err != nil {
		return err
	}
	latest, err := t.replica.SealBefore(t.ctx, t.epoch)
	if err != nil {
		return err
	}
	if !latest.Names(t.epoch, t.self.id) {
		return storage.ErrDeposed
	}

	// And this, its reads. Until then nothing new may be shown anywhere.
	if !wait.Sleep(t.ctx, time.Until(oldLeaseEnd)) {
		return context.Cause(t.ctx)
	}
	t.replica.Publish(t.replica.Staged())
	return nil
}

// claim puts the term in the manifest, and reports whether the last was released.
// It yields to another candidate, but not to the old sequencer's checkpoints.
func (t *term) claim(old *format.Manifest) (released bool, err error) {
	ctx, cancel := context.WithTimeout(t.ctx, model.RequestTimeout)
	defer cancel()
	for old.Epoch < t.epoch {
		t.manifest = old.Next()
		t.manifest.Epoch, t.manifest.Sequencer, t.manifest.Addr, t.manifest.Released = t.epoch, t.self.id, t.self.addr, false
		t.recordSettings(t.manifest)
		if err := storage.SwapManifest(ctx, t.bucket, old, t.manifest); !errors.Is(err, storage.ErrDeposed) {
			return old.Released, err
		}
		if old, err = t.witness.read(ctx); err != nil {
			return false, err
		}
	}
	return false, storage.ErrDeposed
}

func (t *term) leaseInDemand() bool {
	return !t.serving() || t.feed.Presence.Any() || t.feed.Watchers.Any()
}

// stillNamed reads the manifest, and ends the term if another has taken over.
func (t *term) stillNamed(ctx context.Context) bool {
	m, err := t.witness.read(ctx)
	if err != nil {
		if t.ctx.Err() == nil {
			t.retrying("cannot renew the read lease", err)
		}
		return false
	}
	named := m.Names(t.epoch, t.self.id)
	if !named {
		t.end(storage.ErrDeposed)
	}
	return named
}
