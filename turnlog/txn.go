package turnlog

import (
	"bytes"
	"math"
	"time"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// A txn is one attempt to decide an operation. It sees every earlier decision,
// committed or not, and never waits: a record that only the bucket has reads as
// absent and is noted in missing, which voids the attempt.
type txn struct {
	state     *state
	fetched   *fetched
	now       int64 // in Unix microseconds
	keyWindow time.Duration
	// frameOffset is where the next inline frame will lie in the segment.
	frameOffset uint32

	counts  Counts
	records []kv.Record
	frames  [][]byte
	notes   []note
	missing [][]byte
	err     error

	written codec.Coder       // holds the keys and values of records
	decoder codec.Coder       // kept here to spare an allocation
	own     map[string][]byte // the records by key, if the operation reads them back
}

// fetched is what the tables had for some keys when they covered a slot. It is
// void after a checkpoint, which may have moved newer values out of the layers.
type fetched struct {
	covered uint64
	values  map[string]table.Found
}

// reset forgets the last attempt, and keeps its buffers.
func (t *txn) reset() {
	clear(t.frames)
	*t = txn{records: t.records[:0], frames: t.frames[:0], notes: t.notes[:0], written: codec.Encoder(t.written.Data()[:0])}
}

// readOwnWrites lets get see what put has written.
func (t *txn) readOwnWrites() { t.own = make(map[string][]byte) }

// inNewestLayer reports whether key was written very lately.
func (t *txn) inNewestLayer(key []byte) bool {
	if _, ok := t.own[string(key)]; ok || len(t.state.layers) == 0 {
		return ok
	}
	value, _ := t.state.layers[0].records.Get(key, math.MaxUint64)
	return value != nil
}

func (t *txn) get(key []byte) []byte {
	if value, ok := t.own[string(key)]; ok {
		return value
	}
	if value := t.state.recent(key, math.MaxUint64); value != nil {
		return value
	}
	if t.fetched != nil && t.fetched.covered == t.state.manifest.Covered.Slot {
		if found, ok := t.fetched.values[string(key)]; ok {
			t.fail(found.Err)
			return found.Value
		}
	}
	value, known := tablesFor(t.state.tables, key[0], t.now, t.keyWindow).Peek(key)
	if !known {
		t.missing = append(t.missing, bytes.Clone(key))
	}
	return value
}

// tablesFor leaves out the tables that are too old to matter to a kind.
func tablesFor(tables table.Set, kind byte, now int64, keyWindow time.Duration) table.Set {
	if kind == kindKey {
		return tables.Since(now - keyWindow.Microseconds())
	}
	return tables
}

// find decodes key's record, and reports whether there is one.
func (t *txn) find(key []byte, code func(*codec.Coder)) bool {
	value := t.get(key)
	if value != nil {
		t.decoder = codec.Decoder(value)
		code(&t.decoder)
		t.fail(recordError(key, t.decoder.Finish()))
	}
	return value != nil
}

// load decodes a record that must exist.
func (t *txn) load(key []byte, code func(*codec.Coder)) {
	t.fail(decodeRecord(key, t.get(key), code))
}

func (t *txn) put(key []byte, code func(*codec.Coder)) {
	start := len(t.written.Data())
	t.written.Fixed(key) // a copy, so that the caller's can stay on its stack
	code(&t.written)
	record := kv.Record{Key: t.written.Data()[start:][:len(key)], Value: t.written.Data()[start+len(key):]}
	t.records = append(t.records, record)
	if t.own != nil {
		t.own[string(key)] = record.Value
	}
}

func (t *txn) relate(id ContextID, relation byte, other ContextID) {
	if id != 0 {
		t.records = append(t.records, kv.Record{Key: relationKey(id, relation, other), Value: present})
	}
}

func (t *txn) note(kind EventKind, id uint64) { t.notes = append(t.notes, note{kind, id}) }

func (t *txn) fail(err error) {
	if t.err == nil {
		t.err = err
	}
}
