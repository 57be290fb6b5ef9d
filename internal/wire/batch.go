package wire

import "slices"

// Batch is the request of BATCH_APPEND: 1 to MaxBatchTurns turns for one
// context, each the parent of the next, stored all or none.
//
//	| context u64 | parent u64 | expected_head u64 | options u32 | key_len u32 | key |
//	| count u32 | count × ( Content | has_root u8 | root [32] if has_root ) |
//
// Bit 0 of options is CheckHead. With it the batch fails, with 409 and
// CodeHeadMismatch, unless the head is ExpectedHead (0: the context is empty).
// A repeated key returns the first result, wherever the head is by then.
type Batch struct {
	Context      uint64
	Parent       uint64 // of the first turn; 0 for the head
	ExpectedHead uint64
	CheckHead    bool
	Key          []byte
	Turns        []NewTurn
}

// Encode appends the body to dst.
func (m Batch) Encode(dst []byte) []byte {
	dst = le.AppendUint64(le.AppendUint64(dst, m.Context), m.Parent)
	dst = le.AppendUint32(le.AppendUint64(dst, m.ExpectedHead), bit(m.CheckHead, uint32(1)))
	dst = le.AppendUint32(appendSized(dst, m.Key), uint32(len(m.Turns)))
	for i := range m.Turns {
		turn := &m.Turns[i]
		dst = turn.encodeRoot(appendBool(turn.encode(dst), turn.Root != nil))
	}
	return dst
}

// Decode reads the body. It reuses the storage of m.Turns.
func (m *Batch) Decode(body []byte) error {
	d := decoder{rest: body}
	m.Context, m.Parent, m.ExpectedHead = d.u64("context_id"), d.u64("parent_turn_id"), d.u64("expected_head")
	m.CheckHead = d.options(1) != 0
	m.Key = d.limited("idempotency_key", MaxKeyLen)
	count := d.batchCount()
	m.Turns = slices.Grow(m.Turns[:0], count)[:count]
	var total uint64
	for i := range m.Turns {
		turn := &m.Turns[i]
		turn.decode(&d, true)
		turn.decodeRoot(&d, d.bool("has_root"))
		total += uint64(turn.Size)
	}
	if total > MaxPayload {
		d.tooLarge("the sum of the uncompressed payloads", total, MaxPayload)
	}
	return d.err
}

// options takes a set of bits. It refuses unknown ones, because to ignore a
// condition that a newer client has set would be worse than to fail.
func (d *decoder) options(known uint32) uint32 {
	options := d.u32("options")
	if unknown := options &^ known; unknown != 0 {
		d.fail(400, "the options %#x are unknown", unknown)
	}
	return options
}

func (d *decoder) batchCount() int {
	switch count := d.u32("count"); {
	case count == 0:
		d.fail(422, "a batch needs at least one turn")
	case count > MaxBatchTurns:
		d.fail(413, "the batch has %d turns; the limit is %d", count, MaxBatchTurns)
	default:
		return int(count)
	}
	return 0
}

// BatchAppended answers BATCH_APPEND.
//
//	| context u64 | repeated u8 | count u32 | count × ( turn u64 | parent u64 | depth u32 | hash [32] ) |
type BatchAppended struct {
	Context  uint64
	Repeated bool // the key was known, and these are the turns of its first use
	Turns    []Placed
}

// Placed says where a turn of a batch or a commit went.
type Placed struct {
	ID     uint64
	Parent uint64
	Depth  uint32
	Hash   Hash
}

// Encode appends the body to dst.
func (m BatchAppended) Encode(dst []byte) []byte {
	return appendPlaces(appendBool(le.AppendUint64(dst, m.Context), m.Repeated), m.Turns)
}

func appendPlaces(dst []byte, turns []Placed) []byte {
	dst = AppendCount(dst, len(turns))
	for _, turn := range turns {
		dst = le.AppendUint64(le.AppendUint64(dst, turn.ID), turn.Parent)
		dst = turn.Hash.Encode(le.AppendUint32(dst, turn.Depth))
	}
	return dst
}

// Decode reads the body.
func (m *BatchAppended) Decode(body []byte) error {
	d := decoder{rest: body}
	m.Context, m.Repeated = d.u64("context_id"), d.bool("repeated")
	m.Turns = d.places(d.batchCount())
	return d.err
}

func (d *decoder) places(count int) (turns []Placed) {
	turns = slices.Grow(turns, count)
	for range count {
		turns = append(turns, Placed{d.u64("turn_id"), d.u64("parent_turn_id"), d.u32("depth"), d.hash("content_hash")})
	}
	return turns
}
