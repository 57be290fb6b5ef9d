// Package cluster gives a frontend its role among the others on a bucket: it
// follows the sequencer that the manifest names, or becomes it.
//
//	election.go  chooses the role, from the manifests that witness.go reads
//	proof.go     tells our sequencer from that of a store that ours was copied from
//	follower.go  follows
//	takeover.go  starts a term, and term.go runs and ends it
//	relief.go    hands the log over if the sequencer is in trouble
//	serve.go     answers the followers, to which hub.go streams the log
//	upgrade.go   raises the store's format, once every frontend knows it
//	purge.go     has the sequencer erase now
package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/live"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/outbox"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/sequencer"
	"github.com/cxstore/cxstore/turnlog/internal/upkeep"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	warnInterval = 5 * time.Second
	// maxResignation bounds a graceful stop's last checkpoint.
	maxResignation = time.Minute
)

// errRoleEnded means that a request should be put to the next role.
var errRoleEnded = errors.New("lost the sequencer")

// Config is what a Node needs.
type Config struct {
	Self model.InstanceID
	// Network is nil for a frontend that works alone.
	Network link.Network
	Bucket  bucket.Bucket
	Random  *rand.Rand
	Log     *slog.Logger
	// Halt ends the node's context, for a cause that trying again cannot cure.
	Halt context.CancelCauseFunc

	// Each role in turn drives these.
	Replica *replica.Replica
	Outbox  *outbox.Outbox
	Feed    *live.Feed

	// Do puts an operation in the log, as a client's write would be.
	Do func(context.Context, rules.Operation) (model.Result, error)
	// Settings are those that this frontend, as the sequencer, gives to the store.
	Settings  format.Settings
	Sequencer sequencer.Config
	Upkeep    upkeep.Config
}

// A Node is one frontend's place in the cluster. It is safe for concurrent use.
type Node struct {
	ctx     context.Context
	config  Config
	self    identity
	witness *witness

	term        atomic.Pointer[term] // also while it recovers
	role        atomic.Pointer[role] // nil unless this frontend can serve
	roleChanged wait.Signal
	served      atomic.Bool               // it has had a role
	leftAt      atomic.Pointer[time.Time] // when it began to stop

	announced   atomic.Uint64 // the sequencer's position, as last heard
	takeovers   atomic.Uint64
	lastWarning atomic.Int64
}

// A role is how a frontend reaches the sequencer: by being it, or by following it.
type role interface {
	// confirm returns once the replica has every write acknowledged before the call.
	confirm(context.Context) error
	status(context.Context) (Status, error)
	// upgrade raises the store to the level that this frontend announces.
	upgrade(context.Context) error
	purge(context.Context) (model.Purge, error)
	// gossip passes soft state on to the other frontends, without waiting.
	gossip(kind link.Kind, body []byte)
	healthy() bool
}

// New returns a node that will run until ctx ends.
func New(ctx context.Context, config Config) *Node {
	n := &Node{ctx: ctx, config: config, self: identity{id: config.Self, knows: format.Latest}}
	n.witness = &witness{bucket: config.Bucket, replica: config.Replica}
	if config.Network != nil {
		n.self.addr = config.Network.Addr()
	}
	return n
}

// Run plays one role after another, and returns when all that they started has ended.
func (n *Node) Run() {
	var door sync.WaitGroup
	if n.config.Network != nil {
		door.Go(n.acceptFollowers)
	}
	n.keepRole()
	door.Wait()
	n.roleChanged.Raise()
}

// AwaitRole returns when the node can serve, or has stopped. A sequencer first deletes
// what has expired, in case the store has had none for a while.
func (n *Node) AwaitRole() {
	n.roleChanged.Until(n.ctx, func() bool { return n.role.Load() != nil })
	if t := n.term.Load(); t != nil {
		ctx, cancel := context.WithTimeout(t.ctx, model.RequestTimeout)
		defer cancel()
		t.crew.AwaitExpiry(ctx)
	}
}

// Ready reports whether the node can serve now.
func (n *Node) Ready() bool {
	r := n.role.Load()
	return r != nil && (*r).healthy()
}

// ConfirmedState has every write that any frontend has acknowledged.
func (n *Node) ConfirmedState(ctx context.Context) (*replica.State, error) {
	if t := n.term.Load(); t != nil && t.serving() && t.lease.Use() {
		return n.config.Replica.State(), nil
	}
	if err := n.withRole(ctx, role.confirm); err != nil {
		return nil, err
	}
	return n.config.Replica.State(), nil
}

// ExpectReads gets a sequencer's lease renewed, so that the first finds it held.
func (n *Node) ExpectReads() {
	if t := n.term.Load(); t != nil {
		t.lease.Use()
	}
}

// Gossip passes soft state on to the frontends that are linked now.
func (n *Node) Gossip(kind link.Kind, body []byte) {
	if r := n.role.Load(); r != nil {
		(*r).gossip(kind, body)
	}
}

// Checkpoint makes one now. It fails unless the node is the sequencer.
func (n *Node) Checkpoint(ctx context.Context) error {
	t := n.term.Load()
	if t == nil || !t.serving() {
		return errRoleEnded
	}
	return t.crew.Checkpoint(ctx)
}

// Leave begins a graceful stop. A sequencer hands over to a follower that is
// staying. With none it goes on, unless it is closing: then it makes a checkpoint.
func (n *Node) Leave(ctx context.Context, closing bool) error {
	n.leftAt.Store(new(time.Now()))
	t := n.term.Load()
	if t == nil || !t.serving() || t.ctx.Err() != nil {
		return nil
	}
	alone := !t.hub.hasSuccessor()
	if alone && !closing {
		return nil
	}
	patience := model.RequestTimeout
	if alone && t.healthy() {
		patience = maxResignation
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return t.resign(ctx, alone)
}

// withRole puts a request to whatever role the frontend has, or gets in time.
func (n *Node) withRole(ctx context.Context, request func(role, context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, model.RequestTimeout)
	defer cancel()
	var err error
	answered := n.roleChanged.Until(ctx, func() bool {
		if err = errRoleEnded; n.ctx.Err() != nil {
			err = model.ErrClosed
		} else if r := n.role.Load(); r != nil {
			err = request(*r, ctx)
		}
		return !errors.Is(err, errRoleEnded)
	})
	if !answered {
		return fmt.Errorf("%w: no answer from the bucket or the sequencer: %w", model.ErrUnavailable, ctx.Err())
	}
	return err
}

// assume makes r the frontend's role; nil leaves it with none.
func (n *Node) assume(r role) {
	if r == nil {
		n.role.Store(nil)
	} else {
		n.role.Store(&r)
		n.served.Store(true)
	}
	n.roleChanged.Raise()
}

func (n *Node) heartbeat() []byte {
	beat := link.Heartbeat{
		Position: n.config.Replica.State().Position, Watched: n.config.Feed.Watchers.Any(), Leaving: n.leftAt.Load() != nil,
	}
	return codec.Encode(beat.Code)
}

// retrying logs a failure that will be retried, at a rate that an outage cannot
// raise. Every loop reports here, so this is also what ends one that has no hope.
func (n *Node) retrying(message string, err error) {
	if errors.Is(err, model.ErrNewer) || errors.Is(err, errWentBack) {
		n.config.Halt(err)
		return
	}
	now, last := time.Now().UnixNano(), n.lastWarning.Load()
	if now-last >= int64(warnInterval) && n.lastWarning.CompareAndSwap(last, now) {
		n.config.Log.Warn(message, "error", err)
	}
}
