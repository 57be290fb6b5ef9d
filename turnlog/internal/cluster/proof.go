package cluster

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
)

// proofSeq numbers no write of an outbox.
const proofSeq = math.MaxUint64

// joinProven returns nil if the sequencer does not answer, or is another bucket's.
func (n *Node) joinProven(m *format.Manifest) (*follower, error) {
	if n.witness.proven.Load() != m.Epoch {
		if shared, err := n.sharesBucket(m); !shared {
			return nil, err
		}
		n.witness.proven.Store(m.Epoch)
	}
	return n.join(m), nil
}

// sharesBucket reports whether the sequencer that m names writes to our bucket.
// The peer key cannot tell, since a copy of a store has the original's key and
// names its sequencer.
//
// It sends a write that changes nothing, and looks for the answer in the bucket.
// That holds this frontend's random id, which no earlier copy can have. The first
// release gives this proof too, without knowing of it.
func (n *Node) sharesBucket(m *format.Manifest) (bool, error) {
	f := n.join(m)
	if f == nil {
		return false, nil
	}
	answer := f.askForNoChange(n.self.id)
	if answer == nil {
		return false, nil
	}
	stored, err := storage.ReadSlot(n.ctx, n.config.Bucket, answer.Address)
	if err != nil {
		return false, err
	}
	shared := stored != nil && answersProof(stored, n.self.id)
	if !shared {
		n.config.Log.Warn("the sequencer writes to another bucket: this one is a copy, and becomes a store of its own", "addr", m.Addr)
	}
	return shared, nil
}

// askForNoChange returns the segment with the answer, or nil, and closes the link.
// Nothing else that it hears is believed.
func (f *follower) askForNoChange(self model.InstanceID) *format.Segment {
	defer f.link.Shut()
	defer time.AfterFunc(model.RequestTimeout, func() { f.link.Close(context.DeadlineExceeded) }).Stop()
	f.link.Send(link.KindRequest, (&rules.Request{Seq: proofSeq, Operation: rules.NoChange()}).Encode())
	for {
		received, err := f.link.Receive()
		if err != nil {
			return nil
		}
		if received.Kind != link.KindSegment {
			continue
		}
		if s, err := format.DecodeSegment(received.Body); err == nil && answersProof(s, self) {
			return s
		}
	}
}

func answersProof(s *format.Segment, self model.InstanceID) bool {
	return slices.ContainsFunc(s.Answers, func(a format.Answer) bool { return a.Frontend == self && a.Seq == proofSeq })
}
