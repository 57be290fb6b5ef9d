package turnlog

import (
	"sync"
	"time"
)

// A batch is a segment that is being built or uploaded.
type batch struct {
	segment
	layer      *layer
	frames     [][]byte
	frameBytes int
	full       bool // it takes no more writes
	gathered   int  // its writes, when the sequencer last thought of sending it
	openedAt   time.Time
	sentAt     time.Time
	landed     bool
}

func (b *batch) size() int { return b.frameBytes + len(b.Records) + 128*len(b.Answers) }

// add takes in a decision, which later ones see at once and readers do not.
func (b *batch) add(t *txn) {
	for _, record := range t.records {
		b.Records = record.Append(b.Records)
	}
	b.layer.records.Add(b.Slot, t.records)
	b.Notes = append(b.Notes, t.notes...)
	b.frames = append(b.frames, t.frames...)
	b.frameBytes = int(t.frameOffset) - segmentFormat.HeaderLen()
}

var spareBatches = sync.Pool{New: func() any { return new(batch) }}

func newBatch(at address, fresh bool) *batch {
	b, _ := spareBatches.Get().(*batch)
	b.address, b.Fresh, b.openedAt = at, fresh, time.Now()
	return b
}

// recycle gives the buffers of a batch that has been published to a later one.
func (b *batch) recycle() {
	clear(b.Answers)
	*b = batch{segment: segment{Records: b.Records[:0], Notes: b.Notes[:0], Answers: b.Answers[:0]}, frames: b.frames[:0]}
	spareBatches.Put(b)
}
