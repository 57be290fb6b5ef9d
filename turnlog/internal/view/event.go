package view

import (
	"context"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
)

// Event describes a note of the segment at s's position. That segment's records
// are in memory, so this makes no request.
func Event(ctx context.Context, s *replica.State, n format.Note) (model.Event, error) {
	event := model.Event{Kind: n.Kind, Position: s.Position}
	if n.Kind == model.HeadMoved {
		event.Head = &model.Head{Context: model.ContextID(n.ID), Turn: n.Turn, Depth: n.Depth}
		return event, nil
	}
	if n.Kind == model.TurnAppended {
		turn, err := state{s}.turn(ctx, model.TurnID(n.ID))
		event.Turn = &turn
		return event, err
	}
	x, err := state{s}.context(ctx, model.ContextID(n.ID))
	event.Context = &x
	return event, err
}
