package turnlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/cluster"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/live"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/outbox"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/sequencer"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/upkeep"
	"github.com/cxstore/cxstore/turnlog/internal/view"
)

// floodWrites unanswered writes are a bulk load.
const floodWrites = 512

// A Store is one frontend's way into a bucket. It is safe for concurrent use.
type Store struct {
	cache    *cache.Cache
	blobs    *cas.Store
	replica  *replica.Replica
	preparer rules.Preparer
	outbox   *outbox.Outbox
	feed     *live.Feed
	node     *cluster.Node

	counters    counters
	lastSession atomic.Uint64

	lifetime context.Context
	halt     context.CancelCauseFunc
	routines sync.WaitGroup
}

// Open joins the store in a bucket, or makes one if there is none. It returns
// when the frontend can serve; ctx bounds only that wait.
func Open(ctx context.Context, config Config) (*Store, error) {
	s, err := newStore(config)
	if err != nil {
		return nil, err
	}
	s.routines.Go(func() {
		s.node.Run()
		s.outbox.Close()
		s.feed.Watchers.Close()
	})
	s.routines.Go(func() { s.outbox.Run(s.lifetime) })
	opening := context.AfterFunc(ctx, func() { s.halt(model.ErrClosed) })
	if s.node.AwaitRole(); !opening() || s.lifetime.Err() != nil {
		s.shutDown()
		return nil, fmt.Errorf("open the store: %w", errors.Join(context.Cause(ctx), s.Err()))
	}
	return s, nil
}

// newStore puts the parts together.
func newStore(config Config) (*Store, error) {
	if config.Retention < 0 || config.EraseWithin < 0 {
		return nil, fmt.Errorf("%w: neither Retention nor EraseWithin can be negative", ErrInvalid)
	}
	c, err := cache.New(config.CacheSize)
	if err != nil {
		return nil, err
	}
	tables, tuned := storage.Tables(config.Bucket, c), config.Tuning.WithDefaults()
	log, random := cmp.Or(config.Logger, slog.New(slog.DiscardHandler)), rand.New(rand.NewPCG(tuned.Seed, 0))
	self, b := model.InstanceID(random.Uint64()), tables.Bucket

	s := &Store{cache: c, blobs: cas.NewStore(b, c)}
	s.lifetime, s.halt = context.WithCancelCause(context.Background())
	s.lastSession.Store(random.Uint64N(model.MaxID - 1<<40))
	s.replica = replica.New(tables, listener{s})
	s.preparer = rules.Preparer{
		Blobs: s.blobs, Replica: s.replica, View: s.View, AppendOnly: config.AppendOnly,
		Flooded: func() bool { return s.outbox.Len() >= floodWrites },
	}
	s.feed = live.NewFeed(self, log, func(kind link.Kind, body []byte) { s.node.Gossip(kind, body) })
	s.outbox = outbox.New(self, func(id ContextID) {
		s.counters.keyMismatches.Add(1)
		log.Warn("an idempotency key came again with other content; the first turn stands", "context", uint64(id))
	})
	s.node = cluster.New(s.lifetime, cluster.Config{
		Self: self, Network: config.Network, Bucket: b, Random: random, Log: log, Halt: s.halt,
		Replica: s.replica, Outbox: s.outbox, Feed: s.feed, Do: s.do, Settings: config.chosen(),
		Sequencer: sequencer.Config{
			Bucket: b, Replica: s.replica, Blobs: s.blobs, Counters: &s.counters.sequencer, Log: log, Clock: tuned.Clock,
			FlushInterval: config.FlushInterval, MemtableBytes: tuned.MemtableBytes,
		},
		Upkeep: upkeep.Config{
			Replica: s.replica, Tables: tables, Blobs: s.blobs, Log: log, Counters: &s.counters.upkeep,
			Tuning: tuned, LooseLimit: config.LooseLimit,
			Retention: config.Retention, EraseWithin: config.EraseWithin, AppendOnly: config.AppendOnly,
		},
	})
	return s, nil
}

// A listener passes the replica's news on to watchers and writers.
type listener struct{ store *Store }

func (l listener) Published(shown *replica.State, s *format.Segment) {
	l.store.feed.Published(shown, s)
	l.store.outbox.Resolve(s.Answers)
}

func (l listener) Skipped() {
	l.store.outbox.LostTrack()
	l.store.feed.Skipped()
}

// Installed spares the first reads of new tables a round.
func (l listener) Installed(tables table.Set) {
	l.store.routines.Go(func() {
		if err := tables.Preload(l.store.lifetime); err != nil {
			l.store.halt(err)
		}
	})
}

// View returns the store as it is now: with every write that any frontend has
// acknowledged, and none that is not committed.
func (s *Store) View(ctx context.Context) (*View, error) {
	current, err := s.node.ConfirmedState(ctx)
	if err != nil {
		return nil, err
	}
	return view.New(current, s.blobs, s.node), nil
}

// Resolve is View, and then [View.Resolve]. A name that only the bucket has is
// read while the view is being confirmed, which can save a round trip.
func (s *Store) Resolve(ctx context.Context, name string) (*View, ContextID, error) {
	var warming sync.WaitGroup
	defer warming.Wait()
	latest, key := s.replica.State(), format.NameKey(name)
	if _, known := latest.Peek(key); !known {
		warming.Go(func() { _, _ = latest.Get(ctx, key) }) // the view will report any error
	}
	v, err := s.View(ctx)
	if err != nil {
		return nil, 0, err
	}
	id, err := v.Resolve(ctx, name)
	return v, id, err
}

// RepairBlob makes a blob that the store knows readable again, after its object
// was damaged or lost.
func (s *Store) RepairBlob(ctx context.Context, blob cas.Blob) error {
	// Readers look for it in the generation of its home.
	home, err := view.New(s.replica.State(), s.blobs, s.node).FindBlob(ctx, blob.Hash())
	if err != nil && s.replica.State().Manifest.Erasure.Generation > 0 {
		return err
	}
	_, err = s.blobs.In(home.At.Generation).PutLoose(ctx, cas.Ref{Hash: blob.Hash(), Size: uint32(blob.Size())}, blob.Frame())
	return err
}

// Watch starts a watcher. To go on from a View with no gap or repeat, call Watch
// first, and skip the logged events up to the view's Position.
func (s *Store) Watch() *Watcher { return s.feed.Watchers.Watch() }

// Relay shows a chunk to the watchers on every frontend that is linked now.
// It makes no bucket request, and never waits.
func (s *Store) Relay(chunk Chunk) { s.feed.Relay(chunk) }

// Ready reports whether the frontend can serve now.
func (s *Store) Ready() bool { return s.node.Ready() }

// Done is closed when the frontend has stopped: at Close, or by itself.
func (s *Store) Done() <-chan struct{} { return s.lifetime.Done() }

// Err returns why the frontend stopped by itself, such as ErrNewer, or else nil.
// It then refuses every request, and must still be closed.
func (s *Store) Err() error {
	if cause := context.Cause(s.lifetime); !errors.Is(cause, model.ErrClosed) {
		return cause
	}
	return nil
}

// StepDown begins a graceful stop. A sequencer hands over to a follower, if it
// has one that is staying. The frontend goes on serving until Close.
func (s *Store) StepDown(ctx context.Context) error { return s.node.Leave(ctx, false) }

// Close stops the frontend. A sequencer hands over or, if it is alone, makes a
// checkpoint. Whatever the error, nothing acknowledged is lost.
func (s *Store) Close(ctx context.Context) error {
	defer s.shutDown()
	return s.node.Leave(ctx, true)
}

func (s *Store) shutDown() {
	s.halt(model.ErrClosed)
	s.routines.Wait()
	s.cache.Close()
}
