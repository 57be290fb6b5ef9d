package cluster

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// The roles that a frontend can be in.
const (
	RoleSequencer  = "sequencer"
	RoleFollower   = "follower"
	RoleRecovering = "recovering"
	RoleSeeking    = "seeking"
)

// Status is the whole deployment, as its sequencer sees it.
type Status struct {
	// Instance is the frontend that was asked.
	Instance  string `json:"instance"`
	Sequencer string `json:"sequencer"`
	Epoch     uint64 `json:"epoch"`
	// Position is the last committed segment, and Covered the last in a table.
	Position       uint64           `json:"position"`
	Covered        uint64           `json:"covered"`
	LastCheckpoint time.Time        `json:"last_checkpoint,omitzero"`
	Tables         int              `json:"tables"`
	Frontends      []FrontendStatus `json:"frontends"`
	// Format is the version of the store's format.
	Format int `json:"format"`
	// Unindexed is about how many contexts a search still reads one by one: all in
	// format 1, and fewer as the index fills in after an upgrade.
	Unindexed uint64 `json:"unindexed"`
	// Erasure is empty if the sequencer is too old to tell.
	Erasure ErasureStatus `json:"erasure"`
}

// ErasureStatus says what waits for erasure.
type ErasureStatus struct {
	model.Backlog
	// Due is when the first of them should be gone, if the sequencer erases by itself.
	Due     time.Time `json:"due,omitzero"`
	Running bool      `json:"running"`
	// Problem is why the last erasure failed, if it did.
	Problem string `json:"problem,omitempty"`
}

// FrontendStatus is one frontend of a deployment.
type FrontendStatus struct {
	Instance string `json:"instance"`
	Addr     string `json:"addr"`
	Role     string `json:"role"`
	// Lag is the segments committed since the last that it reported.
	Lag     uint64 `json:"lag"`
	Clients int    `json:"clients"`
	// Format is the latest that it knows. It is 0 if the sequencer is too old to tell.
	Format int `json:"format,omitzero"`
}

// Status asks the sequencer.
func (n *Node) Status(ctx context.Context) (status Status, err error) {
	err = n.withRole(ctx, func(r role, ctx context.Context) error {
		status, err = r.status(ctx)
		return err
	})
	current := n.config.Replica.State()
	status.Instance, status.Format, status.Unindexed = n.self.id.String(), current.Manifest.Format, current.Unindexed()
	return status, err
}

func (f *follower) status(ctx context.Context) (status Status, err error) {
	body, ok := f.statuses.Ask(ctx)
	if !ok {
		return status, errRoleEnded
	}
	err = json.Unmarshal(body, &status)
	return status, err
}

func (t *term) status(ctx context.Context) (Status, error) {
	err := t.confirm(ctx)
	return t.describe(), err
}

func (t *term) describe() Status {
	current, clients := t.replica.State(), t.feed.Presence.Count()
	describe := func(who identity, role string, position uint64) FrontendStatus {
		lag := current.Position - min(position, current.Position)
		return FrontendStatus{who.id.String(), who.addr, role, lag, clients[who.id], who.knows.Version}
	}
	var followers []FrontendStatus
	for _, m := range t.hub.list() {
		followers = append(followers, describe(m.identity, RoleFollower, m.lastHeard.Load().Position))
	}
	slices.SortFunc(followers, func(a, b FrontendStatus) int { return strings.Compare(a.Instance, b.Instance) })
	return Status{
		Erasure:   t.erasure(),
		Sequencer: t.self.id.String(), Epoch: t.epoch, Position: current.Position,
		Covered: current.Manifest.Covered.Slot, LastCheckpoint: current.Manifest.Checkpointed, Tables: len(current.Tables),
		Frontends: slices.Insert(followers, 0, describe(t.self, RoleSequencer, current.Position)),
	}
}

func (t *term) erasure() ErasureStatus {
	erasure := ErasureStatus{Backlog: t.replica.State().Backlog()}
	erasure.Due, erasure.Running, erasure.Problem = t.crew.Erasing(erasure.Backlog)
	return erasure
}

// Erasure makes no request, and so is empty unless the node is the sequencer.
func (n *Node) Erasure() ErasureStatus {
	if t := n.term.Load(); t != nil && t.serving() {
		return t.erasure()
	}
	return ErasureStatus{}
}

// Role names the node's role now.
func (n *Node) Role() string {
	switch t := n.term.Load(); {
	case t != nil && t.serving():
		return RoleSequencer
	case t != nil:
		return RoleRecovering
	case n.role.Load() != nil:
		return RoleFollower
	}
	return RoleSeeking
}

// Announced returns the sequencer's position, as last heard while following.
func (n *Node) Announced() uint64 { return n.announced.Load() }

// Takeovers counts the times that the node became the sequencer.
func (n *Node) Takeovers() uint64 { return n.takeovers.Load() }
