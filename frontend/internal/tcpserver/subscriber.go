package tcpserver

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	// A subscriber to all contexts catches up this many turns at a time,
	scanPage = 512
	// with this many look-ups in flight.
	scanWidth = 32
)

// A subscriber sends one subscription's frames: existing turns from the store,
// then new ones from a feed. [wire.Subscribe] states the rules.
type subscriber struct {
	*worker
	req    *request
	asked  wire.Subscribe
	resume turnlog.TurnID // the last turn that the client has
	told   uint64         // the last deletion that it has heard of, or need not

	feed *feed
	view *turnlog.View // taken after joining the feed, so that no turn falls between them
	// seen is the view's position. The feed's events up to it come from the view.
	seen uint64
}

// begin checks the request, and finds the resume point to start from.
func (s *subscriber) begin(ctx context.Context) error {
	err := s.join(ctx)
	if err == nil {
		if s.told = s.view.Counts().Deletions; s.asked.NextDeletion != 0 {
			s.told = min(s.told, s.asked.NextDeletion-1)
		}
		s.resume, err = s.startingPoint(ctx)
	}
	if err != nil {
		s.server.hub.leave(s.feed)
	}
	return err
}

func (s *subscriber) join(ctx context.Context) (err error) {
	s.feed = s.server.hub.join(interest{turnlog.ContextID(s.asked.Context), s.asked.Chunks, s.req.Flags.Has(wire.FlagChanges)}, s.account)
	if s.view, err = s.server.Store.View(ctx); err == nil {
		s.seen = s.view.Position()
	}
	return err
}

func (s *subscriber) startingPoint(ctx context.Context) (turnlog.TurnID, error) {
	after := turnlog.TurnID(s.asked.After)
	if s.asked.Context == 0 {
		if last := s.view.Counts().LastTurn; s.asked.FromEnd {
			after = last - min(last, turnlog.TurnID(s.asked.Last))
		}
		return after, nil
	}
	chain, err := s.view.Chain(ctx, turnlog.ContextID(s.asked.Context))
	if errors.Is(err, turnlog.ErrNoContext) && s.asked.NextDeletion != 0 {
		return after, nil // the replay may tell what became of it
	}
	if err != nil {
		return 0, err
	}
	if s.asked.FromEnd {
		return lastOf(ctx, chain, chain.Len()-clip(s.asked.Last, chain.Len()))
	}
	_, err = chain.Shared(ctx, after) // which refuses a turn that never was
	return after, err
}

// lastOf returns the last of a chain's first count turns, or 0.
func lastOf(ctx context.Context, chain turnlog.Chain, count int) (turnlog.TurnID, error) {
	if count == 0 {
		return 0, nil
	}
	turns, err := chain.Read(ctx, count-1, 1)
	if err != nil {
		return 0, err
	}
	return turns[0].ID, nil
}

// follow sends events until ctx ends or something fails.
func (s *subscriber) follow(ctx context.Context) error {
	hub := &s.server.hub
	defer func() { hub.leave(s.feed) }()
	for {
		if err := s.catchUp(ctx); err != nil && !errors.Is(err, errDropped) {
			return err
		}
		if !hub.hasDropped(s.feed) {
			break
		}
		// A long history is no fault of the reader's.
		if err := s.join(ctx); err != nil {
			return err
		}
	}
	if s.feed.changes && s.feed.context != 0 { // in place of the changes that the client has missed
		present, err := s.view.Context(ctx, s.feed.context)
		if err == nil {
			reply(s.worker, s.event(wire.TypeEventChanged), describe(&present))
		} else if unlessDeleted(err) != nil {
			return err
		}
	}
	s.sendResume(s.worker, wire.TypeEventLive)
	for {
		s.view = nil // it would keep an old state of the store in memory
		s.flush()
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-s.feed.arrived:
		}
		events, bytes, err := hub.take(s.feed)
		if err == nil {
			err = s.sendEvents(ctx, events)
		}
		s.account.Release(bytes)
		if err != nil {
			return err
		}
	}
}

func (s *subscriber) event(kind wire.Type) wire.Header { return s.req.reply(kind, wire.FlagMore) }

func (s *subscriber) sendResume(w *worker, kind wire.Type) {
	resume := wire.Resume{After: uint64(s.resume), Deletions: s.asked.Deletions, NextDeletion: s.told + 1}
	reply(w, s.req.reply(kind, wire.FlagMore|resume.Flags()), resume)
}

func (s *subscriber) catchUp(ctx context.Context) error {
	if err := s.replayDeletions(ctx); err != nil {
		return err
	}
	if s.asked.Context == 0 {
		return s.sendUpTo(ctx, s.view.Counts().LastTurn)
	}
	chain, err := s.view.Chain(ctx, turnlog.ContextID(s.asked.Context))
	if err != nil {
		return err
	}
	return unlessDeleted(s.moveTo(ctx, chain))
}

// sendUpTo sends every turn of the store from the resume point to last.
func (s *subscriber) sendUpTo(ctx context.Context, last turnlog.TurnID) error {
	for done := s.resume; done < last && ctx.Err() == nil; done += scanPage {
		turns, err := s.lookUp(ctx, int(min(scanPage, last-done)), func(i int) turnlog.TurnID { return done + 1 + turnlog.TurnID(i) })
		if err == nil {
			err = s.sendTurns(ctx, turns)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// lookUp returns those of count turns that exist. Deletions and imports leave gaps in the ids.
func (s *subscriber) lookUp(ctx context.Context, count int, id func(i int) turnlog.TurnID) ([]turnlog.Turn, error) {
	turns := make([]turnlog.Turn, count)
	lookups, ctx := errgroup.WithContext(ctx)
	lookups.SetLimit(scanWidth)
	for i := range turns {
		lookups.Go(func() (err error) {
			turns[i], err = s.view.Turn(ctx, id(i))
			return unlessDeleted(err)
		})
	}
	err := lookups.Wait()
	return slices.DeleteFunc(turns, func(t turnlog.Turn) bool { return t.ID == 0 }), err
}

// moveTo brings the client from its resume point to the end of chain, or as far as that still lives.
func (s *subscriber) moveTo(ctx context.Context, chain turnlog.Chain) error {
	keep, err := chain.Shared(ctx, s.resume)
	if err != nil {
		return err
	}
	ancestor, err := lastOf(ctx, chain, keep)
	if err != nil {
		return err
	}
	if ancestor != s.resume {
		moved := wire.HeadMoved{Context: s.asked.Context, From: uint64(s.resume), Ancestor: uint64(ancestor), Keep: uint32(keep)}
		reply(s.worker, s.event(wire.TypeEventHeadMoved), moved)
		s.resume = ancestor
	}
	for page, err := range chain.Pages(ctx, keep, chain.Len()-keep) {
		if err == nil {
			err = s.sendTurns(ctx, page)
		}
		if err != nil || s.resume != page[len(page)-1].ID {
			return err
		}
	}
	return nil
}

// sendEvents sends a feed's events in their order, runs of turns together.
func (s *subscriber) sendEvents(ctx context.Context, events []turnlog.Event) error {
	var run []turnlog.Turn
	tip := s.resume
	for _, event := range events {
		switch turn := event.Turn; {
		case event.Kind != turnlog.ChunkRelayed && event.Position <= s.seen:
		case turn != nil && s.asked.Context == 0 && turn.ID <= tip:
		case turn != nil && (s.asked.Context == 0 || turn.Parent == tip):
			run, tip = append(run, *turn), turn.ID
		default:
			if err := s.sendTurns(ctx, run); err != nil {
				return err
			}
			if err := s.sendEvent(ctx, event); err != nil {
				return err
			}
			run, tip = run[:0], s.resume
		}
	}
	return s.sendTurns(ctx, run)
}

// sendEvent sends any event but a turn that follows the resume point.
func (s *subscriber) sendEvent(ctx context.Context, event turnlog.Event) (err error) {
	switch event.Kind {
	case turnlog.TurnAppended:
		err = s.branchTo(ctx, event.Turn.ID)
	case turnlog.HeadMoved:
		if s.feed.changes {
			reply(s.worker, s.event(wire.TypeEventHeadSet), wireHead(*event.Head))
		}
		if s.asked.Context != 0 {
			err = s.branchTo(ctx, event.Head.Turn)
		}
	case turnlog.ContextChanged:
		err = s.sendChange(ctx, event.Context)
	case turnlog.ChunkRelayed:
		err = s.sendChunk(ctx, event.Chunk)
	case turnlog.Deleted:
		if event.Deletion.ID > s.told {
			err = s.sendDeletion(ctx, event.Deletion)
		}
	}
	s.flushIfFull()
	return err
}

// needView takes a view for the events in hand, if there is none yet.
func (s *subscriber) needView(ctx context.Context) (err error) {
	if s.view == nil {
		s.view, err = s.server.Store.View(ctx)
	}
	return err
}

func (s *subscriber) branchTo(ctx context.Context, head turnlog.TurnID) error {
	if err := s.needView(ctx); err != nil {
		return err
	}
	if head == 0 {
		return s.moveTo(ctx, turnlog.Chain{})
	}
	chain, err := s.view.ChainTo(ctx, head)
	if err == nil {
		err = s.moveTo(ctx, chain)
	}
	return unlessDeleted(err)
}

// sendTurns looks for deletions before each group, since the one before may have taken long.
func (s *subscriber) sendTurns(ctx context.Context, turns []turnlog.Turn) error {
	for len(turns) > 0 {
		count := s.turnReply().groupLen(turns)
		living, err := s.survivors(ctx, turns[:count])
		if err == nil && s.asked.Payloads {
			err = s.needView(ctx)
		}
		if err == nil {
			err = s.writeTurns(ctx, living)
		}
		if err != nil {
			return err
		}
		turns = turns[count:]
	}
	return nil
}

func (s *subscriber) turnReply() turnReply {
	return turnReply{s.req, s.view, wire.EventTurn{Payloads: s.asked.Payloads, Redacted: s.asked.Deletions}.Layout()}
}

func (s *subscriber) writeTurns(ctx context.Context, turns []turnlog.Turn) error {
	r, header := s.turnReply(), s.req.reply(wire.TypeEventTurn, wire.FlagMore|s.asked.Flags())
	_, memory := r.measure(turns)
	page := func(yield func([]turnlog.Turn, error) bool) { yield(turns, nil) }
	defer s.flush()
	return s.withMemory(ctx, memory+turnOverhead*len(turns), func() error {
		for g, err := range r.groups(ctx, page) {
			if err != nil {
				return err
			}
			for i := range g.turns {
				turn := g.turn(i)
				out := s.beginFrame(header, int64(r.layout.Len(len(turn.Type), len(turn.Payload))))
				out.addTurn(turn, r.layout)
				out.end()
				s.resume = turnlog.TurnID(turn.ID)
			}
			s.sendNow()
		}
		return nil
	})
}

// sendChange leaves out that of a context which has been deleted since.
func (s *subscriber) sendChange(ctx context.Context, x *turnlog.Context) error {
	overtaken, err := s.overtaken(ctx)
	if overtaken && err == nil {
		_, err = s.view.Head(ctx, x.ID)
	}
	if err == nil {
		reply(s.worker, s.event(wire.TypeEventChanged), describe(x))
	}
	return unlessDeleted(err)
}

var chunkStates = map[turnlog.ChunkEnd]wire.ChunkState{
	turnlog.ChunkMore:      wire.ChunkMore,
	turnlog.ChunkCommitted: wire.ChunkCommitted,
	turnlog.ChunkAbandoned: wire.ChunkAbandoned,
}

// sendChunk leaves out data that a deletion has overtaken, since it may be that turn's.
func (s *subscriber) sendChunk(ctx context.Context, chunk *turnlog.Chunk) error {
	if overtaken, err := s.overtaken(ctx); err != nil || overtaken && len(chunk.Data) > 0 {
		return err
	}
	reply(s.worker, s.event(wire.TypeEventChunk), wire.Chunk{
		Context: uint64(chunk.Context), Stream: chunk.Stream, Offset: chunk.Offset,
		State: chunkStates[chunk.End], Turn: uint64(chunk.Turn), Type: chunk.Type, Data: chunk.Data,
	})
	return nil
}
