package transfer

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

// ErrDeleted means that a source holds what has since been deleted from the store.
var ErrDeleted = errors.New("the source holds what this store has deleted since")

// maxListed deletions are named in an error.
const maxListed = 5

// A comparison finds what a store has deleted of a source whose ids it shares, or shifts.
type comparison struct {
	*survey
	view   *turnlog.View
	shifts turnlog.ImportState

	related    bool // the store has, or had, one of the source's contexts
	recorded   uint64
	deleted    map[turnlog.ContextID]bool
	discards   []string
	redactions map[uint64]time.Time // by id

	found []string
}

// deletedIn says what the store has deleted of the source, by the source's ids, or returns "".
func (s *survey) deletedIn(ctx context.Context, view *turnlog.View, shifts turnlog.ImportState) (string, error) {
	if view.Counts().Deletions == 0 {
		return "", nil
	}
	c := &comparison{survey: s, view: view, shifts: shifts, deleted: make(map[turnlog.ContextID]bool), redactions: make(map[uint64]time.Time)}
	for d, err := range view.Deletions(ctx, 0) {
		if err != nil {
			return "", err
		}
		c.note(&d)
	}
	if err := c.compareContexts(ctx); err != nil || !c.related {
		return "", err
	}
	if err := c.compareTurns(ctx); err != nil {
		return "", err
	}
	listed := strings.Join(c.found[:min(len(c.found), maxListed)], ", ")
	if more := len(c.found) - maxListed; more > 0 {
		listed += fmt.Sprintf(" and %d more", more)
	}
	return listed, nil
}

func (c *comparison) note(d *turnlog.Deletion) {
	c.recorded++
	if d.Kind == turnlog.TurnRedacted {
		c.redactions[d.ID] = d.Time
	}
	for _, x := range d.Contexts {
		mark := c.landmark(unshift(x.ID, c.shifts.ContextShift))
		if mark == nil || mark.createdMS != x.Created.UnixMilli() {
			continue
		}
		c.related = true
		switch d.Kind {
		case turnlog.TurnsDiscarded:
			if d.Time.UnixMicro() > mark.activeMicros || mark.head == unshift(d.Turn, c.shifts.TurnShift) {
				c.discards = append(c.discards, fmt.Sprintf("turns of context %d (discarded %s)", mark.id, when(d.Time)))
			}
		case turnlog.ContextsExpired:
			c.deleted[mark.id], c.found = true, append(c.found, fmt.Sprintf("context %d (expired %s)", mark.id, when(d.Time)))
		default:
			c.deleted[mark.id], c.found = true, append(c.found, fmt.Sprintf("context %d (deleted %s)", mark.id, when(d.Time)))
		}
	}
}

// compareContexts looks for those that the store still has, and for those whose records of expiry are gone.
func (c *comparison) compareContexts(ctx context.Context) error {
	counts := c.view.Counts()
	forgetful := c.recorded < counts.Deletions
	for _, mark := range c.landmarks {
		id := shift(mark.id, c.shifts.ContextShift)
		if id > counts.LastContext || c.related && !forgetful {
			break
		}
		switch x, err := c.view.Context(ctx, id); {
		case err == nil && x.Created.UnixMilli() != mark.createdMS && !c.related:
			return nil // another store has given out this id
		case err == nil:
			c.related = true
		case !errors.Is(err, turnlog.ErrNoContext):
			return err
		case forgetful && !c.deleted[mark.id]:
			c.found = append(c.found, fmt.Sprintf("context %d (expired long ago)", mark.id))
		}
	}
	return nil
}

// compareTurns counts a discard or a redaction only if the source has a turn that it has taken or changed.
func (c *comparison) compareTurns(ctx context.Context) error {
	if c.turns == 0 || len(c.discards)+len(c.redactions) == 0 {
		return nil
	}
	var living uint64
	for turn, err := range c.view.TurnsAfter(ctx, shift(c.firstTurn, c.shifts.TurnShift)-1) {
		if err != nil {
			return err
		}
		stored := archive.FromTurn(turn)
		stored.ID, stored.Parent = unshift(turn.ID, c.shifts.TurnShift), unshift(turn.Parent, c.shifts.TurnShift)
		if stored.Context = unshift(turn.Context, c.shifts.ContextShift); stored.ID > c.lastTurn {
			break
		}
		ours, err := c.prints.Find(be.AppendUint64(nil, uint64(stored.ID)))
		if err != nil {
			return err
		}
		if ours == nil {
			continue
		}
		living++
		if at, here := c.redactions[turn.Redaction]; here && be.Uint64(ours) != stored.Fingerprint() {
			c.found = append(c.found, fmt.Sprintf("the payload of turn %d (redacted %s)", stored.ID, when(at)))
		}
	}
	if living < c.turns {
		c.found = append(c.found, c.discards...)
	}
	return nil
}

// unshift gives 0 for an id from before the import's.
func unshift[ID ~uint64](id ID, by uint64) ID { return max(id, ID(by)) - ID(by) }

func when(at time.Time) string { return at.UTC().Format(time.RFC3339) }
