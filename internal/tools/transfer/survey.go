package transfer

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/zeebo/blake3"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

const surveyCacheBytes = 4 << 20

var be = binary.BigEndian

// A survey is the [archive.Sink] that learns, while a source is verified, what
// an import must know before its first write.
type survey struct {
	// identity covers turns and contexts, and not when or how they were exported.
	identity    *blake3.Hasher
	lastTurn    turnlog.TurnID
	lastBase    turnlog.TurnID // which may be erased, and whose id no other turn must get
	lastContext turnlog.ContextID
	bundles     [][]byte
	landmarks   []landmark   // one for each context
	prints      *spill.Table // a turn's id, then its fingerprint
	names       archive.NameList
	withExtras  uint64 // contexts
	deleting    bool   // it has redacted or discarded turns
	turns       uint64
	firstTurn   turnlog.TurnID
	hasRoots    bool
	withdrawn   map[cas.Hash]bool
	holds       holdSurvey
}

// A landmark is enough of a context to recognise it in a store where it has
// moved on since.
type landmark struct {
	id           turnlog.ContextID
	createdMS    int64
	activeMicros int64
	head         turnlog.TurnID
}

func newSurvey() *survey {
	return &survey{identity: blake3.New(), prints: spill.NewTable(8, 16, surveyCacheBytes), withdrawn: make(map[cas.Hash]bool)}
}

func (s *survey) close() {
	_ = s.prints.Close() // it holds only scratch data
	s.names.Close()
}

func (s *survey) Blob(cas.Blob) error           { return nil }
func (s *survey) Damaged(*archive.Damage) error { return nil }

func (s *survey) Withdrawn(blob cas.Hash) error {
	s.withdrawn[blob] = true
	return nil
}

func (s *survey) Turn(turn archive.Turn) error {
	if turn.ID <= s.lastTurn { // the checker reports it
		return nil
	}
	s.lastTurn, s.lastContext = turn.ID, max(s.lastContext, turn.Context)
	s.turns, s.firstTurn = s.turns+1, cmp.Or(s.firstTurn, turn.ID)
	s.holds.turn(turn)
	s.deleting = s.deleting || turn.Redacted
	record := be.AppendUint64(be.AppendUint64(nil, uint64(turn.ID)), turn.Fingerprint())
	if turn.Root != nil {
		s.hasRoots = true
		s.identify(turn.Root[:])
	}
	s.identify(record)
	return s.prints.Add(record)
}

func (s *survey) Bundle(body []byte) error {
	s.bundles = append(s.bundles, body)
	return nil
}

func (s *survey) Context(c archive.Context) error {
	s.lastContext, s.lastBase = max(s.lastContext, c.ID, c.BaseContext), max(s.lastBase, c.Base)
	s.landmarks = append(s.landmarks, landmark{c.ID, c.Created.UnixMilli(), c.Active.UnixMicro(), c.Head})
	s.identify(append(numbers(uint64(c.ID), uint64(c.Head), uint64(c.Base), uint64(c.Created.UnixMilli())), c.Tag...))
	// The version stands for every change that adds no turn. A source that
	// has none keeps the identity that the first release gave it.
	if c.Version != 0 {
		s.identify(numbers(c.Version))
	}
	if c.HasExtras() {
		s.withExtras++
		s.identify(fmt.Appendf(nil, "%q%q%t", c.Name, c.Attributes, c.Unlisted))
	}
	s.deleting = s.deleting || len(c.Discards) > 0
	if len(c.Claims)+len(c.Discards) > 0 || c.BaseDiscarded {
		s.identify(fmt.Append(nil, c.Holds))
	}
	s.holds.context(c)
	return s.names.Add(c)
}

// landmark finds that of a context, or returns nil.
func (s *survey) landmark(id turnlog.ContextID) *landmark {
	if i, found := slices.BinarySearchFunc(s.landmarks, id, func(mark landmark, id turnlog.ContextID) int { return cmp.Compare(mark.id, id) }); found {
		return &s.landmarks[i]
	}
	return nil
}

func (s *survey) identify(data []byte) { _, _ = s.identity.Write(data) } // a hasher never fails

func numbers(values ...uint64) []byte {
	encoded := make([]byte, 0, 128)
	for _, value := range values {
		encoded = be.AppendUint64(encoded, value)
	}
	return encoded
}

// isIn reports whether the store has the source's contexts under the same ids,
// and in the same state or a later one, as it does if the source came from it.
func (s *survey) isIn(ctx context.Context, view *turnlog.View) (bool, error) {
	if same, err := s.hasTurn(ctx, view, s.lastTurn); !same {
		return false, err
	}
	for _, mark := range s.landmarks {
		c, err := view.Context(ctx, mark.id)
		if errors.Is(err, turnlog.ErrNoContext) {
			return false, nil
		}
		if err != nil || c.Created.UnixMilli() != mark.createdMS || c.Active.UnixMicro() < mark.activeMicros {
			return false, err
		}
		if same, err := s.hasTurn(ctx, view, mark.head); !same {
			return false, err
		}
	}
	return true, nil
}

func (s *survey) hasTurn(ctx context.Context, view *turnlog.View, id turnlog.TurnID) (bool, error) {
	if id == 0 {
		return true, nil
	}
	turn, err := view.Turn(ctx, id)
	if errors.Is(err, turnlog.ErrNoTurn) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	ours, err := s.prints.Find(be.AppendUint64(nil, uint64(id)))
	return err == nil && be.Uint64(ours) == archive.FromTurn(turn).Fingerprint(), err
}
