package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"iter"
	"net"

	"github.com/cxstore/cxstore/internal/wire"
)

// Subscription says which turns to follow. The zero value is every turn of the
// store, from the first.
type Subscription struct {
	// Context is the context to follow along its chain. With 0, the turns of
	// all contexts come in the order of their ids.
	Context ContextID
	// After is the last turn that the subscriber already has.
	After TurnID
	// FromEnd ignores After, and starts with the Last existing turns.
	FromEnd bool
	Last    int
	// Chunks asks for the chunks of turns that are still being streamed.
	Chunks bool
	// Changes asks for [HeadSet] and [Changed].
	Changes bool
	// FromDeletion, unless it is 0, first replays each [Deletion] with that id or a higher one.
	FromDeletion uint64
}

// An Event is a [Turn], a [Live], a [HeadMoved], a [Chunk], a [HeadSet], a
// [Changed], a [Deleted], a [Discarded] or a [Redacted]. Later versions may add others.
type Event interface{ event() }

// Live comes once, after the turns that existed at the start.
type Live struct {
	After TurnID // the last of those turns, or where the subscription started
}

// HeadMoved says that the head of the context being followed has gone back, or to
// another branch. The turns after Ancestor have left the chain, and any of the new
// branch come next. A subscription to all contexts does not get it.
type HeadMoved struct {
	Context  ContextID
	From     TurnID // the last turn that the subscriber had
	Ancestor TurnID // the last turn that both branches share, or 0
	Keep     int    // how many turns they share
}

// Chunk is a piece of a turn in progress. Chunks are not stored: those sent
// while a subscriber is away, or too slow, are lost, which Offset shows. The
// finished turn arrives as a Turn in any case.
type Chunk struct {
	Context ContextID
	Stream  uint64 // tells concurrent streams apart
	Type    string // of the turn to come
	Offset  int
	Data    []byte
	Done    bool   // the stream has ended, and this chunk has no data
	Turn    TurnID // with Done: the turn that it became, or 0 if it was abandoned
}

// HeadSet says that a commit has put a context's head on a turn without appending,
// as a rewind does. For one context, the [HeadMoved] and the turns that it causes
// come next. Those that happen while a subscriber is away are not repeated.
type HeadSet struct{ Head }

// Changed describes a context after a commit has set any of its fields. Those that
// happen while a subscriber is away are not repeated. A subscription to one context
// gets one before [Live] instead, and another if it resumes and has missed a change.
type Changed struct{ Info }

func (HeadSet) event()   {}
func (Changed) event()   {}
func (Turn) event()      {}
func (Live) event()      {}
func (HeadMoved) event() {}
func (Chunk) event()     {}

// Subscribe yields existing turns, a [Live], and then new turns as they are
// committed, until the loop breaks or ctx ends. It has a connection of its own,
// so a slow loop holds up nothing else. When it loses its frontend, or is
// dropped for being slow, it resumes with no turn missed or repeated. An error
// is the last thing that it yields: [ErrDeleted] if its context has been deleted.
//
// To resume in another process, keep the id of the last Turn, or the Ancestor of
// a HeadMoved if that came later, and pass it as After. If that turn has been
// discarded and erased meanwhile, a HeadMoved takes the subscriber back to the start.
func (c *Client) Subscribe(ctx context.Context, s Subscription, options ...ReadOption) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		sub := subscriber{client: c, yield: yield, flags: c.replyFlags(), request: wire.Subscribe{
			Context: uint64(s.Context), After: uint64(s.After), FromEnd: s.FromEnd, Last: clamp(s.Last),
			Payloads: wantsPayloads(options), Chunks: s.Chunks, Deletions: true, NextDeletion: s.FromDeletion,
		}}
		if s.Changes {
			sub.flags |= wire.FlagChanges
		}
		for {
			err := sub.follow(ctx)
			if err == nil {
				return
			}
			if err = c.waitToRetry(ctx, &sub.pace, err); err != nil {
				yield(nil, err)
				return
			}
		}
	}
}

// subscriber is a subscription's state from one connection to the next.
type subscriber struct {
	client   *Client
	yield    func(Event, error) bool
	request  wire.Subscribe // always the one that resumes from here
	flags    wire.Flags
	live     bool
	resuming bool   // it has been live, but not yet on this connection
	settings []byte // of the last Changed
	pace     backoff
}

// follow yields events from one connection. It returns nil if the loop breaks.
func (s *subscriber) follow(ctx context.Context) error {
	cn, err := s.client.connect(ctx)
	if err != nil {
		return err
	}
	defer cn.fail(net.ErrClosed)
	e, err := cn.send(ctx, request{kind: wire.TypeSubscribe, flags: s.flags, body: s.request})
	if err != nil {
		return err
	}
	defer e.close()
	for {
		f, err := e.next(ctx)
		if err != nil {
			return err
		}
		if !f.Flags.Has(wire.FlagMore) {
			return linkError{errors.New("the frontend ended the subscription")}
		}
		if f.Type != wire.TypeSubscribe {
			s.pace = backoff{} // only progress counts: a frontend may accept and then fail, every time
		}
		event, err := s.advance(f)
		if err != nil {
			return malformed(f.Type, err)
		}
		if event != nil && !s.yield(event, nil) {
			return nil
		}
	}
}

// advance moves the resume point past a frame, and returns its event if it has one.
func (s *subscriber) advance(f frame) (Event, error) {
	switch f.Type {
	case wire.TypeSubscribe, wire.TypeEventLive:
		var m wire.Resume
		err := m.Decode(f.body, f.Flags)
		s.request.After, s.request.FromEnd = m.After, false
		s.request.NextDeletion = cmp.Or(m.NextDeletion, s.request.NextDeletion) // an older server sends none
		s.resuming = s.live && f.Type == wire.TypeSubscribe
		if f.Type == wire.TypeSubscribe || s.live {
			return nil, err
		}
		s.live = true
		return Live{TurnID(m.After)}, err
	case wire.TypeEventTurn:
		m := wire.EventTurn{Payloads: s.request.Payloads, Redacted: f.Flags.Has(wire.FlagDeletions)}
		if err := m.Decode(f.body); err != nil {
			return nil, err
		}
		s.request.After = m.Turn.ID
		return unpack(&m.Turn, m.Layout())
	case wire.TypeEventHeadMoved:
		var m wire.HeadMoved
		err := m.Decode(f.body)
		s.request.After = m.Ancestor
		return HeadMoved{ContextID(m.Context), TurnID(m.From), TurnID(m.Ancestor), int(m.Keep)}, err
	case wire.TypeEventChunk:
		var m wire.Chunk
		err := m.Decode(f.body)
		return Chunk{ContextID(m.Context), m.Stream, m.Type, int(m.Offset), m.Data, m.State != wire.ChunkMore, TurnID(m.Turn)}, err
	case wire.TypeEventHeadSet:
		var m wire.Head
		err := m.Decode(f.body)
		return HeadSet{newHead(m.Context, m.Turn, m.Depth)}, err
	case wire.TypeEventChanged:
		var m wire.Description
		if err := m.Decode(f.body); err != nil || !s.isNews(&m) {
			return nil, err
		}
		return Changed{newInfo(&m)}, nil
	case wire.TypeEventDeleted:
		var m wire.Deletion
		err := m.Decode(f.body)
		s.request.NextDeletion = m.ID + 1
		return deletionEvent(&m), err
	default:
		return nil, nil // an event of a later version
	}
}

// isNews is false for the description that comes with a resume, if nothing was set meanwhile.
func (s *subscriber) isNews(d *wire.Description) bool {
	before := s.settings
	s.settings = wire.Description{Name: d.Name, Title: d.Title, Labels: d.Labels, Attributes: d.Attributes, Unlisted: d.Unlisted, TTL: d.TTL}.Encode(nil)
	return !s.resuming || !bytes.Equal(before, s.settings)
}
