package main

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"os"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/peer"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	visitorCacheBytes = 48 << 20
	// visitorCloseTimeout allows for the last checkpoint.
	visitorCloseTimeout = 5 * time.Minute
)

// A visitor is a command that joins a store as a frontend without clients: it
// writes through the sequencer, or becomes it.
type visitor struct {
	peer, advertise string
	log             *slog.Logger // may be nil
	// purges lets it erase when asked. Any other must destroy nothing as the
	// sequencer, since it cannot know that the frontends would.
	purges bool
}

func (cl *commandLine) visitorFlags() *visitor {
	v := new(visitor)
	cl.StringVar(&v.peer, "peer", "127.0.0.1:0", "`address` at which frontends that start meanwhile reach this process")
	cl.StringVar(&v.advertise, "advertise", "", "`address` to publish in place of --peer")
	return v
}

// showWarnings tells of a takeover, and of trouble with the bucket.
func (v *visitor) showWarnings() {
	v.log = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
}

func (v *visitor) visit(ctx context.Context, b bucket.Bucket, use func(*turnlog.Store) error) error {
	if err := bucket.Check(ctx, b); err != nil {
		return err
	}
	network, err := peer.Listen(ctx, b, v.peer, v.advertise)
	if err != nil {
		return err
	}
	defer network.Close()
	config := turnlog.DefaultConfig(b)
	config.Network, config.CacheSize, config.Logger = network, visitorCacheBytes, v.log
	config.AppendOnly, config.EraseWithin = !v.purges, 0
	if config.Tuning, err = testTuning(); err != nil {
		return err
	}
	config.Tuning.MinKeyLife = math.MaxInt64 // format 1 does not record the frontends' idempotency window
	store, err := turnlog.Open(ctx, config)
	if err != nil {
		return err
	}
	err = use(store)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), visitorCloseTimeout)
	defer cancel()
	return errors.Join(err, store.Err(), store.Close(ctx))
}
