package view

import (
	"context"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
)

// Event describes a note of the segment at s's position. That segment's records
// are in memory, so this makes no request. It fails with ErrNoContext for a context
// that the same segment has deleted.
func Event(ctx context.Context, s *replica.State, n format.Note) (event model.Event, err error) {
	event = model.Event{Kind: n.Kind, Position: s.Position}
	switch n.Kind {
	case model.HeadMoved:
		event.Head = &model.Head{Context: model.ContextID(n.ID), Turn: n.Turn, Depth: n.Depth}
	case model.TurnAppended:
		var at format.Place
		event.Turn = new(model.Turn)
		if err = s.Load(ctx, format.PlaceKey(model.TurnID(n.ID)), at.Code); err == nil {
			*event.Turn, err = state{State: s}.turnAt(ctx, at)
		}
	case model.Deleted:
		event.Deletion = &model.Deletion{ID: n.ID}
		err = s.Load(ctx, format.DeletionKey(n.ID), (*format.DeletionRecord)(event.Deletion).Code)
	default:
		event.Context = new(model.Context)
		*event.Context, err = state{State: s}.context(ctx, model.ContextID(n.ID))
	}
	return event, err
}
