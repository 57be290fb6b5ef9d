package httpapi

import (
	"context"

	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/turnlog"
)

// storeReader is the part of the store that changes nothing.
type storeReader interface {
	View(context.Context) (*turnlog.View, error)
	Resolve(ctx context.Context, name string) (*turnlog.View, turnlog.ContextID, error)
	Watch() *turnlog.Watcher
	Clients() []turnlog.Client
	IsLive(turnlog.SessionID) bool
	Status(context.Context) (turnlog.Status, error)
	Stats() turnlog.Stats
}

// A guardedStore is the store as handlers have it. Its one way to write checks the
// caller's role, so no handler can forget to.
type guardedStore struct {
	storeReader
	Do func(context.Context, turnlog.Write) (turnlog.Result, error)
}

func guard(store *turnlog.Store) guardedStore {
	return guardedStore{store, func(ctx context.Context, write turnlog.Write) (turnlog.Result, error) {
		if turnlog.Destroys(write) {
			grant := auth.GrantOf(ctx)
			if err := grant.Access().Allows(auth.Delete); err != nil {
				return turnlog.Result{}, err
			}
			write = signed(write, grant.ID())
		}
		return store.Do(ctx, write)
	}}
}

// signed names who asked, for the records of the write's deletions.
func signed(write turnlog.Write, by string) turnlog.Write {
	switch write := write.(type) {
	case turnlog.Commit:
		write.By = by
		return write
	case turnlog.Redact:
		write.By = by
		return write
	}
	return write
}

// getAccess tells a client what it may do, so that it need not try.
func (a *api) getAccess(x *exchange) error {
	grant := auth.GrantOf(x.ctx)
	x.out.open("{")
	x.out.key("role").text(grant.Access().String())
	x.out.key("token_id").textOrNull(grant.ID())
	x.out.key("append_only").flag(a.AppendOnly)
	x.out.close("}")
	return nil
}
