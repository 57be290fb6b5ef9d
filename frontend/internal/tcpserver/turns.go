package tcpserver

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	// groupSize is how much of a reply is in memory at once, unless one payload is larger.
	groupSize = 16 << 20
	// A connection prepares only one reply over longSize at a time.
	longSize = 1 << 20
	// turnOverhead is about what a turn costs in memory besides its encoding.
	turnOverhead = 256
	// compressFrom is the size below which compressing gains nothing.
	compressFrom = 256

	maxReplyBody = math.MaxUint32 - wire.CRCLen
)

// A span is a run of a chain's turns.
type span struct {
	chain       turnlog.Chain
	from, count int
}

// A turnReply is the way in which a request wants its turns.
type turnReply struct {
	req    *request
	view   *turnlog.View
	layout wire.Layout
}

func newTurnReply(req *request, view *turnlog.View, payloads bool) turnReply {
	return turnReply{req, view, wire.LayoutOf(req.Flags, payloads)}
}

func (r turnReply) header(flags wire.Flags) wire.Header {
	return r.req.reply(r.req.Type, flags|r.layout.Flags())
}

// size returns a turn's encoded length with its payload uncompressed.
func (r turnReply) size(turn *turnlog.Turn) int {
	return r.layout.Len(len(turn.Type), int(turn.Payload.Size))
}

// measure returns the length of all turns, and the most that one group of them can have.
func (r turnReply) measure(turns []turnlog.Turn) (total int64, group int) {
	for i := range turns {
		size := r.size(&turns[i])
		total += int64(size)
		group = max(group, size)
	}
	return total, max(group, int(min(total, groupSize)))
}

// A group is a run of turns with their payloads, ready to be sent.
type group struct {
	turns    []turnlog.Turn
	payloads [][]byte // nil if none are wanted; compressed if shorter than the turn says
	size     int64    // encoded
}

func (r turnReply) load(ctx context.Context, turns []turnlog.Turn) (group, error) {
	g := group{turns: turns}
	g.size, _ = r.measure(turns)
	if !r.layout.Payloads {
		return g, nil
	}
	g.payloads = make([][]byte, 0, len(turns))
	for payload, err := range r.view.Payloads(ctx, turns) {
		if errors.Is(err, turnlog.ErrNoBlob) {
			return g, fmt.Errorf("%w: a turn was deleted or redacted while it was being read; ask again (%w)", turnlog.ErrUnavailable, err)
		}
		if err != nil {
			return g, err
		}
		if r.req.Flags.Has(wire.FlagCompressed) && len(payload) >= compressFrom {
			if frame := cas.Compress(payload); len(frame) < len(payload) {
				g.size -= int64(len(payload) - len(frame))
				payload = frame
			}
		}
		g.payloads = append(g.payloads, payload)
	}
	return g, nil
}

// groupLen returns how many of some turns make up their first group.
func (r turnReply) groupLen(turns []turnlog.Turn) int {
	count, size := 1, r.size(&turns[0])
	for ; count < len(turns); count++ {
		if size += r.size(&turns[count]); size > groupSize {
			break
		}
	}
	return count
}

// groups loads pages of turns, one group at a time. An error ends the sequence.
func (r turnReply) groups(ctx context.Context, pages iter.Seq2[[]turnlog.Turn, error]) iter.Seq2[group, error] {
	return func(yield func(group, error) bool) {
		for page, err := range pages {
			if err != nil {
				yield(group{}, err)
				return
			}
			for len(page) > 0 {
				count := r.groupLen(page)
				g, err := r.load(ctx, page[:count])
				if err == nil {
					err = ctx.Err()
				}
				if !yield(g, err) || err != nil {
					return
				}
				page = page[count:]
			}
		}
	}
}

// turn returns the group's turn i as it is sent.
func (g group) turn(i int) wire.Turn {
	stored := &g.turns[i]
	turn := wire.Turn{
		Context: uint64(stored.Context), UnixMilli: stored.Time.UnixMilli(), Redacted: stored.Redacted,
		ID: uint64(stored.ID), Parent: uint64(stored.Parent), Depth: stored.Depth,
		Content: wire.Content{
			Type: stored.Type, TypeVersion: stored.TypeVersion, Encoding: stored.Encoding,
			Size: stored.Payload.Size, Hash: wire.Hash(stored.Payload.Hash),
		},
	}
	if g.payloads != nil {
		if turn.Payload = g.payloads[i]; len(turn.Payload) < int(turn.Size) {
			turn.Compression = wire.CompressionZstd
		}
	}
	return turn
}

func (o *output) addTurn(turn wire.Turn, layout wire.Layout) {
	o.scratch = turn.EncodePrefix(o.scratch, layout)
	o.attach(turn.Payload)
}

func (o *output) addGroup(g group, layout wire.Layout) {
	for i := range g.turns {
		o.addTurn(g.turn(i), layout)
	}
}

// addList adds a frame that holds one group.
func (w *worker) addList(r turnReply, g group, flags wire.Flags) {
	out := w.beginFrame(r.header(flags), wire.CountLen+g.size)
	out.scratch = wire.AppendCount(out.scratch, len(g.turns))
	out.addGroup(g, r.layout)
	out.end()
}

// withMemory reserves size bytes for a reply that prepare puts in the output. While
// prepare runs it takes as much again, since a payload is then also in memory as
// zstd: first as the bucket has it, and later as the client may have asked for it.
func (w *worker) withMemory(ctx context.Context, size int, prepare func() error) error {
	if size > longSize {
		select {
		case w.longReply <- struct{}{}:
		case <-ctx.Done():
			return ctx.Err()
		}
		defer func() {
			w.flush()
			<-w.longReply
		}()
	}
	if err := w.reserve(ctx, 2*size); err != nil {
		return err
	}
	defer w.unreserve(size)
	return prepare()
}

// replyTurns answers a request for turns. No frame is begun until
// every payload in it has been read, so damage is an error and not a torn frame.
func (w *worker) replyTurns(ctx context.Context, r turnReply, s span) error {
	if err := w.reserve(ctx, turnOverhead*min(s.count, turnlog.PageTurns)); err != nil {
		return err
	}
	if s.count > turnlog.PageTurns {
		return w.replyLong(ctx, r, s)
	}
	turns, err := s.chain.Read(ctx, s.from, s.count)
	if err != nil {
		return err
	}
	total, memory := r.measure(turns)
	if total > int64(memory) {
		return w.replyLong(ctx, r, s)
	}
	return w.withMemory(ctx, memory, func() error {
		g, err := r.load(ctx, turns)
		if err == nil {
			w.addList(r, g, 0)
		}
		return err
	})
}

// replyLong sends more turns than may be in memory together.
func (w *worker) replyLong(ctx context.Context, r turnReply, s span) error {
	pages := s.chain.Pages(ctx, s.from, s.count)
	split := r.req.Flags.Has(wire.FlagSplit)
	total, memory := int64(wire.CountLen), longSize+1
	for page, err := range pages {
		if err != nil {
			return err
		}
		size, group := r.measure(page)
		total, memory = total+size, max(memory, group)
		if total > maxReplyBody && !split {
			return wire.Errorf(413, "these %d turns do not fit the 4 GiB of one frame; ask for fewer, or for a split reply", s.count)
		}
	}
	return w.withMemory(ctx, memory, func() error {
		if split {
			return w.sendSplit(r, r.groups(ctx, pages))
		}
		return w.sendInTwoPasses(r, s.count, r.groups(ctx, pages))
	})
}

func (w *worker) sendSplit(r turnReply, groups iter.Seq2[group, error]) error {
	for g, err := range groups {
		if err != nil {
			return err
		}
		w.addList(r, g, wire.FlagMore)
		w.sendNow()
	}
	w.addList(r, group{}, 0)
	return nil
}

// sendInTwoPasses reads everything once to check it and to learn its length, and
// again to send it as one frame.
func (w *worker) sendInTwoPasses(r turnReply, count int, groups iter.Seq2[group, error]) error {
	var size int64
	for g, err := range groups {
		if err != nil {
			return err
		}
		size += g.size
	}

	w.sender.mu.Lock()
	defer w.sender.mu.Unlock()
	out := w.beginFrame(r.header(0), wire.CountLen+size)
	out.scratch = wire.AppendCount(out.scratch, count)
	for g, err := range groups {
		size, count = size-g.size, count-len(g.turns)
		if err == nil && (size < 0 || count == 0 && size > 0) {
			err = errors.New("a redaction has changed its length")
		}
		if err != nil {
			w.cut(fmt.Errorf("a long reply failed after it was begun: %w", err))
			return err
		}
		out.addGroup(g, r.layout)
		w.send()
	}
	out.end()
	w.send()
	return nil
}
