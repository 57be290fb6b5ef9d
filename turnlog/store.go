package turnlog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

const (
	expiryInterval = 250 * time.Millisecond
	warnInterval   = 5 * time.Second
	// maxResignation bounds a graceful stop's last checkpoint.
	maxResignation = time.Minute
)

// A Store is one frontend's way into a bucket. It is safe for concurrent use.
type Store struct {
	config   Config
	log      *slog.Logger
	instance instanceID
	random   *rand.Rand // belongs to the election
	bucket   bucket.Bucket
	cache    *cache.Cache
	blobs    *cas.Store

	replica  *replica
	outbox   outbox
	presence presence
	watchers watchers
	stats    counters

	term        atomic.Pointer[term] // also while it recovers
	role        atomic.Pointer[role] // nil unless this frontend can serve
	roleChanged signal
	leftAt      atomic.Pointer[time.Time] // when it began to stop
	lastSession atomic.Uint64
	lastWarning atomic.Int64

	// Roles embed the Store, so these are named apart from a term's ctx and tasks.
	lifetime context.Context
	halt     context.CancelCauseFunc
	routines sync.WaitGroup
}

// A role is how a frontend reaches the sequencer: by being it, or by following it.
type role interface {
	// confirm returns once the replica has every write acknowledged before the call.
	confirm(context.Context) error
	status(context.Context) (Status, error)
	// gossip passes soft state on to the other frontends, without waiting.
	gossip(kind messageKind, body []byte)
	healthy() bool
}

// errRoleEnded means that a request should be put to the next role.
var errRoleEnded = errors.New("lost the sequencer")

// Open joins the store in a bucket, or makes one if there is none. It returns
// when the frontend can serve; ctx bounds only that wait.
func Open(ctx context.Context, config Config) (*Store, error) {
	s, err := newStore(config)
	if err != nil {
		return nil, err
	}
	s.routines.Go(s.keepRole)
	s.routines.Go(func() {
		for sleep(s.lifetime, expiryInterval) {
			s.outbox.expire()
		}
	})
	if config.Network != nil {
		s.routines.Go(s.acceptFollowers)
	}
	opening := context.AfterFunc(ctx, func() { s.halt(context.Cause(ctx)) })
	if s.roleChanged.until(s.lifetime, func() bool { return s.role.Load() != nil }); !opening() || s.lifetime.Err() != nil {
		s.shutDown()
		return nil, fmt.Errorf("open the store: %w", errors.Join(context.Cause(ctx), openFailure(s.lifetime)))
	}
	return s, nil
}

// openFailure returns the damage that stopped a store, if any did.
func openFailure(ctx context.Context) error {
	if cause := context.Cause(ctx); bucket.IsDamage(cause) {
		return cause
	}
	return nil
}

func newStore(config Config) (*Store, error) {
	c, err := cache.New(config.CacheSize)
	if err != nil {
		return nil, err
	}
	config.Tuning = config.Tuning.WithDefaults()
	s := &Store{config: config, log: config.Logger, bucket: newTimedBucket(config.Bucket), cache: c}
	if s.log == nil {
		s.log = slog.New(slog.DiscardHandler)
	}
	s.lifetime, s.halt = context.WithCancelCause(context.Background())
	s.random = rand.New(rand.NewPCG(config.Tuning.Seed, 0))
	s.instance = instanceID(s.random.Uint64())
	s.lastSession.Store(s.random.Uint64N(maxID - 1<<40))
	s.blobs = cas.NewStore(s.bucket, c)
	s.presence.store = s
	s.replica = newReplica(table.Storage{Bucket: s.bucket, Cache: c})
	s.replica.published = func(shown *state, published *segment) {
		s.announce(shown, published)
		s.outbox.resolve(s.instance, published.Answers)
	}
	s.replica.skipped = func() {
		s.outbox.lostTrack()
		s.watchers.cutAll(ErrFellBehind)
	}
	s.outbox.keyReused = func(id ContextID) {
		s.stats.keyMismatches.Add(1)
		s.log.Warn("an idempotency key came again with other content; the first turn stands", "context", uint64(id))
	}
	return s, nil
}

// View returns the store as it is now: with every write that any frontend has
// acknowledged, and none that is not committed.
func (s *Store) View(ctx context.Context) (*View, error) {
	current, err := s.confirmedState(ctx)
	if err != nil {
		return nil, err
	}
	return newView(s, s.blobs, current), nil
}

func (s *Store) confirmedState(ctx context.Context) (*state, error) {
	if t := s.term.Load(); t != nil && t.serving() && t.lease.use() {
		return s.replica.state(), nil
	}
	if err := s.withRole(ctx, role.confirm); err != nil {
		return nil, err
	}
	return s.replica.state(), nil
}

// withRole puts a request to whatever role the frontend has, or gets in time.
func (s *Store) withRole(ctx context.Context, request func(role, context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, RequestTimeout)
	defer cancel()
	var err error
	answered := s.roleChanged.until(ctx, func() bool {
		if err = errRoleEnded; s.lifetime.Err() != nil {
			err = errClosed
		} else if r := s.role.Load(); r != nil {
			err = request(*r, ctx)
		}
		return !errors.Is(err, errRoleEnded)
	})
	if !answered {
		return fmt.Errorf("%w: no answer from the bucket or the sequencer: %w", ErrUnavailable, ctx.Err())
	}
	return err
}

// assume makes r the frontend's role; nil leaves it with none.
func (s *Store) assume(r role) {
	if r == nil {
		s.role.Store(nil)
	} else {
		s.role.Store(&r)
		s.stats.served.Store(true)
	}
	s.roleChanged.raise()
}

func (s *Store) gossip(kind messageKind, body []byte) {
	if r := s.role.Load(); r != nil {
		(*r).gossip(kind, body)
	}
}

// Ready reports whether the frontend can serve now.
func (s *Store) Ready() bool {
	r := s.role.Load()
	return r != nil && (*r).healthy()
}

// StepDown begins a graceful stop. A sequencer hands over to a follower, if it
// has one that is staying. The frontend goes on serving until Close.
func (s *Store) StepDown(ctx context.Context) error { return s.leave(ctx, false) }

// Close stops the frontend. A sequencer hands over or, if it is alone, makes a
// checkpoint. Whatever the error, nothing acknowledged is lost.
func (s *Store) Close(ctx context.Context) error {
	defer s.shutDown()
	return s.leave(ctx, true)
}

func (s *Store) leave(ctx context.Context, closing bool) error {
	s.leftAt.Store(new(time.Now()))
	t := s.term.Load()
	if t == nil || !t.serving() || t.ctx.Err() != nil {
		return nil
	}
	alone := !t.hub.hasSuccessor()
	if alone && !closing {
		return nil
	}
	patience := RequestTimeout
	if alone && t.healthy() {
		patience = maxResignation
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return t.resign(ctx, alone)
}

func (s *Store) shutDown() {
	s.halt(errClosed)
	s.routines.Wait()
	s.outbox.close()
	s.watchers.close()
	s.roleChanged.raise()
	s.cache.Close()
}

// preloadTables spares the first reads of new tables a round.
func (s *Store) preloadTables() {
	tables := s.replica.state().tables
	s.routines.Go(func() { tables.Preload(s.lifetime) })
}

func (s *Store) addr() string {
	if s.config.Network == nil {
		return ""
	}
	return s.config.Network.Addr()
}

// warn logs a failure that will be retried, at a rate that an outage cannot raise.
func (s *Store) warn(message string, err error) {
	now, last := time.Now().UnixNano(), s.lastWarning.Load()
	if now-last >= int64(warnInterval) && s.lastWarning.CompareAndSwap(last, now) {
		s.log.Warn(message, "error", err)
	}
}
