package cxdbdata

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

// A move sets a context's head: it creates the context or appends to it.
type move struct {
	context turnlog.ContextID
	head    turnlog.TurnID
	unixMS  int64
	depth   uint32
	appends bool
}

// readMoves reads records of this layout:
//
//	0        8     16     20     24       32
//	context  head  depth  flags  unix ms  crc
func (f *Folder) readMoves() error {
	_, err := f.readRecords(headsFile, 36, func(record []byte) error {
		f.moves = append(f.moves, move{
			context: turnlog.ContextID(le.Uint64(record)),
			head:    turnlog.TurnID(le.Uint64(record[8:])),
			depth:   le.Uint32(record[16:]),
			unixMS:  int64(le.Uint64(record[24:])),
		})
		return nil
	})
	return err
}

// dropTurn forgets the last turn, part of which was torn, and the append that
// wrote it. Without fsync, the later writes of an append can outlive an earlier one.
func (f *Folder) dropTurn(id turnlog.TurnID) {
	at := slices.IndexFunc(f.moves, func(m move) bool { return m.head == id })
	if at >= 0 || f.turn(id) != nil {
		f.note("skipped turn %d, which the torn record belongs to", id)
	}
	if at >= 0 {
		f.moves = slices.Delete(f.moves, at, at+1)
	}
	f.turns = f.turns[:id-1]
	delete(f.roots, id)
}

// findWriters works out which context wrote each turn: the first to have it as its head.
func (f *Folder) findWriters() error {
	f.renumberContextZero()
	for i := range f.moves {
		m := &f.moves[i]
		switch t := f.turn(m.head); {
		case m.head == 0:
		case t == nil:
			return damaged(turnsFile, "it lacks turn %d, a head of context %d", m.head, m.context)
		case t.declared == untyped:
			return damaged(typesFile, "it lacks the type of turn %d", m.head)
		case t.writer == 0:
			t.writer, m.appends = m.context, true
		}
	}
	for i, t := range f.turns {
		if t.writer != 0 {
			continue
		}
		// A turn without its type was surely never acknowledged. Two in a row that
		// lack only their heads are more than a crash explains.
		if i > 0 && f.turns[i-1].writer == 0 && f.turns[i-1].declared != untyped && t.declared != untyped {
			return damaged(headsFile, "it does not say which contexts wrote turns %d and %d "+
				"(if CXDB is running on this folder, stop it first)", i, i+1)
		}
		f.note("skipped turn %d, whose append never finished", i+1)
	}
	return nil
}

// renumberContextZero deals with CXDB's taking any context id, even 0, in an
// append that names its parent.
func (f *Folder) renumberContextZero() {
	if !slices.ContainsFunc(f.moves, func(m move) bool { return m.context == 0 }) {
		return
	}
	free := slices.MaxFunc(f.moves, func(a, b move) int { return cmp.Compare(a.context, b.context) }).context + 1
	for i := range f.moves {
		f.moves[i].context = cmp.Or(f.moves[i].context, free)
	}
	f.note("read context 0 as context %d, since ids start at 1", free)
}

// firstPayloads returns a map whose keys are the payloads that can hold a context's metadata.
func (f *Folder) firstPayloads() map[cas.Hash][]byte {
	payloads := make(map[cas.Hash][]byte)
	appended := make(map[turnlog.ContextID]bool)
	for _, m := range f.moves {
		if m.appends && !appended[m.context] {
			payloads[f.turn(m.head).payload] = nil
		}
		appended[m.context] = m.appends
	}
	return payloads
}

// contexts replays the moves, given the metadata in firstPayloads.
func (f *Folder) contexts(metadata map[cas.Hash][]byte) []*archive.Context {
	contexts := make(map[turnlog.ContextID]*archive.Context)
	for _, m := range f.moves {
		c := contexts[m.context]
		if c == nil || !m.appends {
			c = f.newContext(m, contexts)
			contexts[m.context] = c
		}
		c.Head, c.Depth, c.Active = m.head, m.depth, time.UnixMilli(m.unixMS)
		if !m.appends || c.Appended {
			continue
		}
		c.Appended = true
		if own := metadata[f.turn(m.head).payload]; len(own) > 0 {
			c.Metadata, c.Inherited, c.Parent = own, false, turnlog.ContextID(ctxmeta.Parent(own))
		}
	}
	return slices.SortedFunc(maps.Values(contexts), func(a, b *archive.Context) int { return cmp.Compare(a.ID, b.ID) })
}

func (f *Folder) newContext(m move, earlier map[turnlog.ContextID]*archive.Context) *archive.Context {
	c := &archive.Context{ID: m.context, Base: m.head, Created: time.UnixMilli(m.unixMS)}
	if m.appends { // to a context that was never created
		c.Base = f.turn(m.head).parent
	}
	if base := f.turn(c.Base); base != nil && earlier[base.writer] != nil {
		c.BaseContext = base.writer
		c.Metadata = earlier[base.writer].Metadata
		c.Inherited = c.Metadata != nil
	}
	return c
}
