package archive

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"slices"

	"github.com/cxstore/cxstore/internal/tools/spill"
)

// An overlay is the [Sink] of a chain's full archive. It passes that on, merged
// with the increments, whose turns and contexts replace those with the same id.
type overlay struct {
	Sink
	turns    patches[Turn]
	contexts patches[Context]
	bundles  [][]byte // of the increments
}

func newOverlay(sink Sink) *overlay {
	return &overlay{Sink: sink, turns: patches[Turn]{send: sink.Turn}, contexts: patches[Context]{send: sink.Context}}
}

func (o *overlay) close() { _ = errors.Join(o.turns.close(), o.contexts.close()) } // they hold only scratch data

func (o *overlay) Turn(turn Turn) error { return o.turns.merge(uint64(turn.ID), turn) }

func (o *overlay) Bundle(body []byte) error {
	if err := o.turns.finish(); err != nil {
		return err
	}
	return o.Sink.Bundle(body)
}

func (o *overlay) Context(c Context) error {
	if err := o.finishBundles(); err != nil {
		return err
	}
	return o.contexts.merge(uint64(c.ID), c)
}

func (o *overlay) finishBundles() error {
	err := o.turns.finish()
	for ; err == nil && len(o.bundles) > 0; o.bundles = o.bundles[1:] {
		err = o.Sink.Bundle(o.bundles[0])
	}
	return err
}

func (o *overlay) finish() error {
	if err := o.finishBundles(); err != nil {
		return err
	}
	return o.contexts.finish()
}

// A layer is the [Sink] of one increment. Layers come newest first. Blobs go
// straight through, and the rest waits in the overlay.
type layer struct {
	*overlay
	age       int
	published int
}

func (l *layer) Turn(turn Turn) error { return l.turns.add(uint64(turn.ID), l.age, turn) }

func (l *layer) Context(c Context) error { return l.contexts.add(uint64(c.ID), l.age, c) }

func (l *layer) Bundle(body []byte) error {
	l.bundles = slices.Insert(l.bundles, l.published, body)
	l.published++
	return nil
}

// patches are the increments' records of one kind. All adding comes first.
type patches[Record any] struct {
	send   func(Record) error
	sorter spill.Sorter // id, age, then JSON
	cursor *spill.Cursor
	sent   uint64 // the last id
}

const patchKeyBytes = 12

func (p *patches[Record]) add(id uint64, age int, record Record) error {
	encoded, err := json.Marshal(record)
	if err != nil {
		return err
	}
	key := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, id), uint32(age))
	return p.sorter.Add(append(key, encoded...))
}

// merge sends the patches up to a record of the full archive, and then the
// record, unless the last of them replaces it.
func (p *patches[Record]) merge(id uint64, record Record) error {
	if err := p.sendThrough(id); err != nil || id != 0 && p.sent == id {
		return err
	}
	return p.send(record)
}

func (p *patches[Record]) finish() error { return p.sendThrough(math.MaxUint64) }

func (p *patches[Record]) sendThrough(last uint64) error {
	if p.cursor == nil {
		p.cursor = p.sorter.Cursor()
	}
	for ; p.cursor.Record() != nil; p.cursor.Next() {
		encoded := p.cursor.Record()
		id := binary.BigEndian.Uint64(encoded)
		if id > last {
			break
		}
		if id == p.sent {
			continue // a later increment has replaced it
		}
		var record Record
		if err := json.Unmarshal(encoded[patchKeyBytes:], &record); err != nil {
			return err
		}
		if err := p.send(record); err != nil {
			return err
		}
		p.sent = id
	}
	return p.cursor.Err()
}

func (p *patches[Record]) close() error {
	p.cursor.Close()
	return p.sorter.Close()
}
