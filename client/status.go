package client

import (
	"context"
	"time"

	"github.com/cxstore/cxstore/internal/wire"
)

// Ping checks that a frontend answers. It does not touch the bucket.
func (c *Client) Ping(ctx context.Context) error {
	return c.do(ctx, request{kind: wire.TypePing, body: wire.Raw(nil)}, nil)
}

// Status describes the frontends that serve a store.
type Status struct {
	Version        string     `json:"version"`   // of the frontend that answered
	Instance       string     `json:"instance"`  // the frontend that answered
	Sequencer      string     `json:"sequencer"` // the frontend that orders writes
	Epoch          uint64     `json:"epoch"`     // rises with each change of sequencer
	Position       uint64     `json:"position"`  // the end of the log
	Covered        uint64     `json:"covered"`   // how far the last checkpoint reaches
	LastCheckpoint time.Time  `json:"last_checkpoint,omitzero"`
	Tables         int        `json:"tables"`
	Frontends      []Frontend `json:"frontends"`
	Format         int        `json:"format,omitzero"`    // of the store; 0 if the frontend is too old to tell
	Unindexed      uint64     `json:"unindexed,omitzero"` // about how many contexts a search reads one by one
	Erasure        Erasure    `json:"erasure,omitzero"`
}

// Erasure says which deletions' bytes may still be in the bucket.
type Erasure struct {
	Deletions uint64    `json:"deletions"`
	Since     time.Time `json:"since,omitzero"` // no later than the first of them
	Due       time.Time `json:"due,omitzero"`   // zero if the sequencer erases only when asked
	Running   bool      `json:"running"`
	Problem   string    `json:"problem,omitempty"` // why the last erasure failed
}

// Frontend is one process that serves the store.
type Frontend struct {
	Instance string `json:"instance"`
	Addr     string `json:"addr"` // where other frontends reach it; not for clients
	Role     string `json:"role"`
	Lag      uint64 `json:"lag"` // in segments of the log
	Clients  int    `json:"clients"`
	Format   int    `json:"format,omitzero"` // the latest that it knows; 0 if that is not known
}

// Status asks the sequencer about the store's frontends.
func (c *Client) Status(ctx context.Context) (Status, error) {
	var s wire.Status
	if err := c.do(ctx, request{kind: wire.TypeStatus, body: wire.Raw(nil)}, &s); err != nil {
		return Status{}, err
	}
	frontends := make([]Frontend, len(s.Frontends))
	for i, frontend := range s.Frontends {
		frontends[i] = Frontend(frontend)
	}
	return Status{s.Version, s.Instance, s.Sequencer, s.Epoch, s.Position, s.Covered, s.LastCheckpoint, s.Tables, frontends, s.Format, s.Unindexed, Erasure(s.Erasure)}, nil
}
