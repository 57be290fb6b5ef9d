package sequencer

import (
	"sync"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
)

const maxSegmentBytes = 4 << 20

// A batch is a segment that is being built or uploaded.
type batch struct {
	format.Segment
	layer      *replica.Layer
	frames     [][]byte
	frameBytes int
	full       bool // it takes no more writes
	gathered   int  // its writes, when the sequencer last thought of sending it
	openedAt   time.Time
	sentAt     time.Time
	landed     bool
}

func (b *batch) size() int { return b.frameBytes + len(b.Records) + 128*len(b.Answers) }

// add takes in the decision on a request, and returns how much the batch grew.
// Later decisions see its records at once, and readers do not.
func (b *batch) add(frontend model.InstanceID, seq uint64, d *rules.Decision) (grown int) {
	before := b.size()
	answer := format.Answer{Frontend: frontend, Seq: seq}
	if d.Refusal != nil {
		answer.Refusal = format.NewRefusal(d.Refusal)
	} else {
		answer.Result = d.Result
		b.addEffects(d)
	}
	b.Answers = append(b.Answers, answer)
	b.full = b.size() >= maxSegmentBytes
	return b.size() - before
}

func (b *batch) addEffects(d *rules.Decision) {
	for _, record := range d.Records {
		b.Records = record.Append(b.Records)
	}
	b.layer.Add(b.Slot, d.Records)
	b.Notes = append(b.Notes, d.Notes...)
	for _, frame := range d.Frames {
		b.frames, b.frameBytes = append(b.frames, frame), b.frameBytes+len(frame)
	}
}

var spareBatches = sync.Pool{New: func() any { return new(batch) }}

func newBatch(at format.Address, fresh bool) *batch {
	b, _ := spareBatches.Get().(*batch)
	b.Address, b.Fresh, b.openedAt = at, fresh, time.Now()
	return b
}

// recycle gives the buffers of a batch that has been published to a later one.
func (b *batch) recycle() {
	clear(b.Answers)
	*b = batch{Segment: format.Segment{Records: b.Records[:0], Notes: b.Notes[:0], Answers: b.Answers[:0]}, frames: b.frames[:0]}
	spareBatches.Put(b)
}
