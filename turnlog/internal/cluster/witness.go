package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
)

// errWentBack stops a frontend, whose memory would mix two histories of the store.
var errWentBack = errors.New("the bucket's manifest is older than one that this frontend has seen")

// A witness reads the manifest, and notices if the store has gone back in time.
type witness struct {
	bucket  bucket.Bucket
	replica *replica.Replica

	// proven is the last epoch whose sequencer is known to write to our bucket.
	proven atomic.Uint64

	mu       sync.Mutex
	lastRead *format.Manifest
}

// latest returns the last manifest that was read, written or heard of, or nil.
func (w *witness) latest() *format.Manifest {
	w.mu.Lock()
	defer w.mu.Unlock()
	if installed := w.replica.State().Manifest; w.lastRead != nil && installed.Counter > w.lastRead.Counter {
		return installed
	}
	return w.lastRead
}

// read returns a blank manifest if no store has been made yet. One that vanishes
// under us is not made anew.
func (w *witness) read(ctx context.Context) (*format.Manifest, error) {
	seen := w.latest() // before the read, which later swaps may overtake
	m, err := storage.ReadManifest(ctx, w.bucket)
	if errors.Is(err, model.ErrNoStore) && (seen == nil || seen.Counter == 0) {
		m, err = format.BlankManifest(), nil
	}
	if err != nil {
		return nil, err
	}
	if seen != nil && !m.Follows(seen) {
		return nil, fmt.Errorf("%w, or from another history (version %d in epoch %d, after %d in epoch %d): "+
			"the bucket was restored or replaced while in use; stop every frontend, and run cxstore verify",
			errWentBack, m.Counter, m.Epoch, seen.Counter, seen.Epoch)
	}
	if seen != nil && m.Epoch == seen.Epoch+1 {
		w.proven.Store(m.Epoch) // its claim has landed while we watched
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.lastRead == nil || m.Counter > w.lastRead.Counter {
		w.lastRead = m
	}
	return m, nil
}
