package tcpserver

import (
	"context"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

// This file has what deleting means to a subscriber: it is told, and whatever
// waited for it meanwhile is not sent once it is deleted.

// replayDeletions tells of those that the client has missed, up to the view's last.
func (s *subscriber) replayDeletions(ctx context.Context) error {
	last := s.view.Counts().Deletions
	if s.told >= last {
		return nil
	}
	for d, err := range s.view.Deletions(ctx, s.told) {
		if err == nil && d.ID > last {
			break // the view has moved on, and the feed has the rest
		}
		if err == nil {
			err = s.sendDeletion(ctx, &d)
		}
		if err != nil {
			return err
		}
		s.flushIfFull()
	}
	s.told = last
	return nil
}

// sendDeletion tells of one that concerns the client, and fails if it ends the subscription.
func (s *subscriber) sendDeletion(ctx context.Context, d *turnlog.Deletion) error {
	s.told = d.ID
	told := s.describeDeletion(d)
	if s.asked.Deletions {
		concerns, err := s.concerns(ctx, &told)
		if err != nil {
			return err
		}
		if concerns {
			reply(s.worker, s.event(wire.TypeEventDeleted), told)
		}
	}
	if s.asked.Context == 0 || len(told.Contexts) == 0 || told.Kind == wire.TurnsDiscarded {
		return nil
	}
	fate := "been deleted"
	if told.Kind == wire.ContextsExpired {
		fate = "expired"
	}
	return &wire.Error{Status: 404, Code: wire.CodeDeleted, Message: fmt.Sprintf("context %d has %s", s.asked.Context, fate)}
}

var deletionKinds = map[turnlog.DeletionKind]wire.DeletionKind{
	turnlog.ContextDeleted:    wire.ContextsDeleted,
	turnlog.DeletionsImported: wire.ContextsDeleted,
	turnlog.ContextsExpired:   wire.ContextsExpired,
	turnlog.TurnsDiscarded:    wire.TurnsDiscarded,
	turnlog.TurnRedacted:      wire.TurnRedacted,
}

// describeDeletion leaves out who asked, and the contexts that the client does not follow.
func (s *subscriber) describeDeletion(d *turnlog.Deletion) wire.Deletion {
	told := wire.Deletion{
		ID: d.ID, UnixMilli: d.Time.UnixMilli(), Kind: deletionKinds[d.Kind], Turn: uint64(d.Turn), Head: uint64(d.Head), Everywhere: d.Everywhere,
	}
	for _, x := range d.Contexts {
		if s.asked.Context == 0 || s.asked.Context == uint64(x.ID) {
			told.Contexts = append(told.Contexts, uint64(x.ID))
		}
	}
	return told
}

// concerns reports whether a deletion can change what the client has.
func (s *subscriber) concerns(ctx context.Context, d *wire.Deletion) (bool, error) {
	switch turn := turnlog.TurnID(d.Turn); {
	case d.Kind != wire.TurnRedacted:
		return len(d.Contexts) > 0, nil
	case s.asked.Context == 0 || d.Everywhere:
		return true, nil
	case turn > s.resume:
		return false, nil
	default:
		return s.has(ctx, turn)
	}
}

// has reports whether a living turn is on the client's chain.
func (s *subscriber) has(ctx context.Context, turn turnlog.TurnID) (bool, error) {
	if err := s.needView(ctx); err != nil {
		return false, err
	}
	chain, err := s.view.ChainTo(ctx, turn)
	if err != nil {
		return false, unlessDeleted(err)
	}
	shared, err := chain.Shared(ctx, s.resume)
	return shared == chain.Len(), err
}

// unlessDeleted is for the read of something that has existed. If that is gone,
// the feed holds the deletion, which will put the client right.
func unlessDeleted(err error) error {
	if errors.Is(err, turnlog.ErrNoTurn) || errors.Is(err, turnlog.ErrNoContext) {
		return nil
	}
	return err
}

// overtaken reports whether the feed has a deletion that is later than what the
// subscriber has in hand. The view then shows that deletion.
func (s *subscriber) overtaken(ctx context.Context) (bool, error) {
	last, err := s.server.hub.lastDeletion(s.feed)
	if err != nil || last <= s.told {
		return false, err
	}
	if s.view != nil && s.view.Counts().Deletions < last {
		s.view = nil
	}
	return true, s.needView(ctx)
}

// survivors returns turns as they are now, without those that have been deleted.
func (s *subscriber) survivors(ctx context.Context, turns []turnlog.Turn) ([]turnlog.Turn, error) {
	if overtaken, err := s.overtaken(ctx); !overtaken || err != nil {
		return turns, err
	}
	return s.lookUp(ctx, len(turns), func(i int) turnlog.TurnID { return turns[i].ID })
}
