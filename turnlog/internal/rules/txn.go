package rules

import (
	"bytes"
	"slices"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// A Situation is all that a decision may depend on.
type Situation struct {
	// State's layers also hold the decisions that are not committed yet.
	State *replica.State
	// Fetched answers what an earlier attempt found missing. It may be nil.
	Fetched   *Fetched
	Counts    model.Counts
	Now       int64 // in Unix microseconds
	KeyWindow time.Duration
	// FrameOffset is where the next inline frame will lie in the segment.
	FrameOffset uint32
	// StartsLayer says that the decision's records will be the first of a layer.
	StartsLayer bool
	// Condemning says that an erasure is about to drop blobs, and takes no more notice of who needs them.
	Condemning bool
	// Blobs is for Fetch alone.
	Blobs *cas.Store

	// committedOnly hides the decisions that may yet be lost.
	committedOnly bool
}

// keysSince returns the time from which idempotency keys of a kind still hold.
func (s *Situation) keysSince(kind byte) int64 {
	return s.Now - format.WindowOf(kind, s.KeyWindow).Microseconds()
}

// tablesFor leaves out the tables that are too old to matter to a kind.
func (s *Situation) tablesFor(kind byte) table.Set {
	if slices.Contains(format.KeyKinds, kind) {
		return s.State.Tables.Since(s.keysSince(kind))
	}
	return s.State.Tables
}

// A Decision is what an operation does.
type Decision struct {
	// Missing, if it has anything, voids the rest: that must be fetched first.
	Missing Missing
	// Blocked also voids the rest, until the log or the manifest has moved on.
	Blocked bool
	// Refusal, if set, is all that goes into the log.
	Refusal error

	Result  model.Result
	After   model.Counts
	Records []kv.Record
	Frames  [][]byte
	Notes   []format.Note
	// LateRepeat says that a key came again too late to be a retry.
	LateRepeat bool
}

// A Decider holds the buffers of one decision at a time. Its zero value is ready.
type Decider struct{ t txn }

// Decide never waits and changes nothing. Its result is valid until the next call.
func (d *Decider) Decide(o Operation, in Situation) *Decision {
	t := &d.t
	clear(t.Frames)
	*t = txn{
		Situation: in,
		Decision:  Decision{Records: t.Records[:0], Frames: t.Frames[:0], Notes: t.Notes[:0]},
		unsettled: in.Counts.Deletions > in.State.Manifest.Erasure.Dropped,
		written:   codec.Encoder(t.written.Data()[:0]),
		// The frontend that sent it may have seen an upgrade before this one has.
		versioned: in.State.Manifest.Extensible() || in.Counts.LastVersion != 0 || needs(o).Covers(format.Second),
	}
	result, err := o.decide(t)
	t.fail(err) // a failed read comes first: it is why the operation saw what it saw
	t.Result, t.After = result, t.Counts
	t.Situation = Situation{} // or an idle sequencer would keep old layers alive
	return &t.Decision
}

// A txn is one attempt to decide an operation. It sees every earlier decision,
// committed or not, and never waits: a record that only the bucket has reads as
// absent, and is noted as missing.
type txn struct {
	Situation // Counts and FrameOffset follow the attempt's writes
	Decision

	versioned bool // the store has format 2, and so stores versions
	unsettled bool // it began with deletions that are not erased

	written codec.Coder       // holds the keys and values of records
	decoder codec.Coder       // kept here to spare an allocation
	own     map[string][]byte // the records by key, if the operation reads them back
}

// readOwnWrites lets get see what put has written.
func (t *txn) readOwnWrites() {
	if t.own == nil {
		t.own = make(map[string][]byte)
	}
}

// wrote reports whether the attempt has put key since readOwnWrites.
func (t *txn) wrote(key []byte) bool {
	_, own := t.own[string(key)]
	return own
}

// inOpenLayer reports whether this sequencer has written key since its last cut.
func (t *txn) inOpenLayer(key []byte) bool {
	return t.wrote(key) || !t.StartsLayer && t.State.DecidedLately(key)
}

func (t *txn) get(key []byte) []byte {
	if value, ok := t.own[string(key)]; ok {
		return value
	}
	return t.getEarlier(key)
}

// getEarlier is get without the attempt's own writes.
func (t *txn) getEarlier(key []byte) []byte {
	latest := t.State.Decided
	if t.committedOnly {
		latest = t.State.Committed
	}
	if value := latest(key); value != nil {
		return value
	}
	if t.Fetched.holdsFor(t.State) {
		if found, ok := t.Fetched.values[string(key)]; ok {
			t.fail(found.Err)
			return found.Value
		}
	}
	value, known := t.tablesFor(key[0]).Peek(key)
	if !known {
		t.Missing.keys = append(t.Missing.keys, bytes.Clone(key))
	}
	return value
}

// find decodes key's record, and reports whether there is one.
func (t *txn) find(key []byte, code func(*codec.Coder)) bool {
	value := t.get(key)
	if value != nil {
		t.decoder = codec.Decoder(value)
		code(&t.decoder)
		t.fail(format.RecordError(key, t.decoder.Finish()))
	}
	return value != nil
}

// load decodes a record that must exist.
func (t *txn) load(key []byte, code func(*codec.Coder)) {
	t.fail(format.DecodeRecord(key, t.get(key), code))
}

func (t *txn) put(key []byte, code func(*codec.Coder)) {
	start := len(t.written.Data())
	t.written.Fixed(key) // a copy, so that the caller's can stay on its stack
	code(&t.written)
	record := kv.Record{Key: t.written.Data()[start:][:len(key)], Value: t.written.Data()[start+len(key):]}
	t.Records = append(t.Records, record)
	if t.own != nil {
		t.own[string(key)] = record.Value
	}
}

func (t *txn) relate(id model.ContextID, relation byte, other model.ContextID) {
	if id != 0 {
		t.Records = append(t.Records, kv.Record{Key: format.RelationKey(id, relation, other), Value: format.Present})
	}
}

func (t *txn) note(kind model.EventKind, id uint64) {
	t.Notes = append(t.Notes, format.Note{Kind: kind, ID: id})
}

func (t *txn) fail(err error) {
	if t.Refusal == nil {
		t.Refusal = err
	}
}
