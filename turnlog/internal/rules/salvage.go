package rules

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
)

// Salvaged is what became of a segment's records, on a store that may lack some before them.
type Salvaged struct {
	// Turns and Contexts are those that it added.
	Turns, Contexts []uint64
	// Grafts are the turns whose parents are lost.
	Grafts []Graft
	// Rebased contexts were forked from a lost turn, and now start at an earlier one.
	Rebased []model.ContextID
	// Blank contexts have lost their creation: their tag, base and metadata.
	Blank []model.ContextID
	// Unnamed contexts have lost the write that freed their name, which another has since.
	Unnamed []model.ContextID
	// Snapshots are the turns whose file snapshots have lost their roots.
	Snapshots []model.TurnID
	// Deletions are those that it recorded.
	Deletions []uint64
	// Importing says that the segment is part of an import.
	Importing bool
}

// A Graft is a turn that follows another parent than it was given.
type Graft struct {
	Turn    model.TurnID    `json:"turn_id"`
	Context model.ContextID `json:"context_id"`
	Lost    model.TurnID    `json:"lost_parent_turn_id"`
	Parent  model.TurnID    `json:"parent_turn_id"`
}

// SalvageBlobs decides to store sound blobs, for the first segment after what r shows.
func SalvageBlobs(ctx context.Context, r *replica.Replica, refs []cas.Ref) *Decision {
	return decideAside(ctx, r, localOperation(func(t *txn) {
		t.readOwnWrites()
		for _, ref := range refs {
			blob := &storedBlob{Ref: ref}
			if ref.At.Home == cas.Inline {
				blob.Frame = ref.At.Frame()
			}
			t.store(blob)
		}
	}), Situation{FrameOffset: format.FirstFrameOffset})
}

// Salvage decides to write a segment's records again, but for its blobs. Turns keep
// their ids, and get their places anew, since a branch can have no gap. What r
// has already is left as it is.
func Salvage(ctx context.Context, r *replica.Replica, s *format.Segment) (*Decision, Salvaged) {
	var attempt salvage
	d := decideAside(ctx, r, localOperation(func(t *txn) {
		t.readOwnWrites()
		t.unsettled = false // each write found its turns living at the time
		attempt = salvage{txn: t}
		_ = s.EachRecord(attempt.record) // DecodeSegment has been through them
		attempt.fillInOrigins()
		t.Counts.LastTurn = max(t.Counts.LastTurn, s.Counts.LastTurn)
		t.Counts.LastContext = max(t.Counts.LastContext, s.Counts.LastContext)
		t.Counts.LastVersion = max(t.Counts.LastVersion, s.Counts.LastVersion)
		t.Counts.Deletions = max(t.Counts.Deletions, s.Counts.Deletions)
		t.Counts.LastRedaction = max(t.Counts.LastRedaction, s.Counts.LastRedaction)
	}), Situation{})
	return d, attempt.Salvaged
}

// RetireIDs decides to reserve the ids so far, and some more, for an import that
// never comes. Unlike a count, its record outlasts the manifest.
func RetireIDs(ctx context.Context, r *replica.Replica, repair, more uint64) *Decision {
	source := cas.Sum(fmt.Append(nil, "repair ", repair))
	d := decideAside(ctx, r, &beginImport{Source: source, LastTurn: model.TurnID(more), LastContext: model.ContextID(more)}, Situation{})
	if r.State().Manifest.Extensible() {
		d.After.LastVersion += more
	}
	return d
}

// A localOperation goes over no link.
type localOperation func(*txn)

func (localOperation) code(*codec.Coder) {}

func (localOperation) size() int { return 0 }

func (o localOperation) decide(t *txn) (model.Result, error) {
	o(t)
	return model.Result{}, nil
}

type salvage struct {
	*txn
	Salvaged
	visible []model.ContextID
}

func (s *salvage) record(record kv.Record) {
	switch record.Key[0] {
	case format.KindBlob, format.KindPlace, format.KindName, format.KindRootUse: // the last three follow from other records
	case format.KindHold:
		var hold format.Hold
		if s.fail(hold.Decode(record)); hold.IsClaim() { // a branch's follows from its first turn
			s.copy(record)
		}
	case format.KindDeletion:
		d, err := format.DecodeDeletion(record)
		s.fail(err)
		s.copy(record)
		format.CountDeletion(&s.Counts, d.ID, d.Kind)
		s.Deletions = append(s.Deletions, d.ID)
	case format.KindTurn:
		if format.IsTurnKey(record.Key) {
			s.turn(record)
		}
	case format.KindContext:
		if id, part := format.ParseContextKey(record.Key); part == format.PartHead {
			s.head(id, record)
		} else {
			s.origin(id, record)
		}
	case format.KindKey, format.KindKeyHash:
		s.key(record)
	case format.KindCommit:
		s.commit(record)
	case format.KindRoot:
		s.root(record)
	case format.KindBundle: // one may build on those before it, so none follows a lost one
		if string(record.Key) == string(format.BundleKey(s.Counts.Bundles)) {
			s.copy(record)
			s.Counts.Bundles++
		}
	default:
		s.copy(record)
		s.Importing = s.Importing || record.Key[0] == format.KindImport
	}
}

func (s *salvage) copy(record kv.Record) {
	s.put(record.Key, func(c *codec.Coder) { c.Fixed(record.Value) })
}

func (s *salvage) turn(record kv.Record) {
	var turn format.TurnRecord
	s.fail(turn.Decode(record))
	if s.get(format.PlaceKey(turn.ID)) != nil {
		s.redact(&turn)
		return
	}
	if s.get(format.BlobKey(turn.Payload.Hash)) == nil {
		return
	}
	if parent := s.standIn(turn.Parent, turn.Context); parent != turn.Parent {
		s.Grafts = append(s.Grafts, Graft{turn.ID, turn.Context, turn.Parent, parent})
		turn.Parent = parent
	}
	head := s.headAt(turn.Context, turn.Parent)
	s.addTurn(&head, &turn)
	s.put(format.HeadKey(turn.Context), head.Code)
	s.Turns = append(s.Turns, uint64(turn.ID))
}

// redact gives a turn that is there its later content, even if that payload is lost.
func (s *salvage) redact(with *format.TurnRecord) {
	var at format.Place
	var turn format.TurnRecord
	if with.Redacted && s.find(format.PlaceKey(with.ID), at.Code) && s.find(format.TurnKey(at, at.Depth), turn.Code) &&
		(!turn.Redacted || turn.Redaction < with.Redaction) {
		turn.Redact(with)
		s.put(format.TurnKey(at, at.Depth), turn.Code)
	}
}

// headAt returns a context's head, moved to a turn that exists or to none.
func (s *salvage) headAt(id model.ContextID, to model.TurnID) format.HeadRecord {
	head := format.HeadRecord{Hidden: true}
	s.find(format.HeadKey(id), head.Code)
	s.putHead(&head, to)
	return head
}

// standIn returns id if that turn exists. Otherwise it returns the last turn before
// it on the chain of a context, or 0.
func (s *salvage) standIn(id model.TurnID, in model.ContextID) model.TurnID {
	if id == 0 || s.get(format.PlaceKey(id)) != nil {
		return id
	}
	var head format.HeadRecord
	s.find(format.HeadKey(in), head.Code)
	for head.Turn > id {
		turn, _ := s.loadTurn(head.Turn)
		head.Turn = turn.Parent
	}
	return head.Turn
}

func (s *salvage) loadTurn(id model.TurnID) (turn format.TurnRecord, found bool) {
	var at format.Place
	found = s.find(format.PlaceKey(id), at.Code) && s.find(format.TurnKey(at, at.Depth), turn.Code)
	turn.Depth = at.Depth
	return turn, found
}

func (s *salvage) head(id model.ContextID, record kv.Record) {
	var logged format.HeadRecord
	s.fail(logged.Decode(record.Key, record.Value))
	x, visible := s.openWhole(id)
	if x.head.Deleted != 0 {
		return
	}
	if s.setTTL(&x, logged.TTL); logged.Deleted != 0 {
		if s.fail(s.rename(&x, "")); visible && s.get(format.OriginKey(id)) != nil {
			s.Counts.Contexts--
		}
		x.head, x.origin = logged, new(format.OriginRecord)
		s.save(&x)
		return
	}
	head := s.headAt(id, s.standIn(logged.Turn, logged.At.Context))
	head.TTL = logged.TTL
	s.claim(id, head.At) // the write that brought the head there may be lost
	head.Active, head.Appended, head.Hidden, head.Stamp = logged.Active, logged.Appended, logged.Hidden, logged.Stamp
	s.put(record.Key, head.Code)
	if !head.Hidden {
		s.visible = append(s.visible, id)
	}
}

func (s *salvage) origin(id model.ContextID, record kv.Record) {
	var origin format.OriginRecord
	s.fail(origin.Decode(record.Key, record.Value))
	if x, _ := s.openContext(id); x.head.Deleted != 0 {
		return
	}
	var earlier format.OriginRecord // whose base may have been erased
	if s.find(format.OriginKey(id), earlier.Code) && earlier.Base == origin.Base {
		s.putOrigin(id, &origin)
		return
	}
	if base := s.standIn(origin.Base, origin.BaseContext); base != origin.Base {
		origin.Base, s.Rebased = base, append(s.Rebased, id)
	}
	s.putOrigin(id, &origin)
}

func (s *salvage) putOrigin(id model.ContextID, origin *format.OriginRecord) {
	var earlier format.OriginRecord
	if !s.find(format.OriginKey(id), earlier.Code) {
		s.Counts.Contexts++
		s.Contexts = append(s.Contexts, uint64(id))
	}
	if origin.Name != "" && origin.Name != earlier.Name {
		s.unname(s.resolve(origin.Name))
	}
	s.fail(s.rename(&openContext{id: id, origin: &earlier}, origin.Name))
	s.put(format.OriginKey(id), origin.Code)
	// A segment that the tables hold already takes names only to give them back.
	s.Unnamed = slices.DeleteFunc(s.Unnamed, func(other model.ContextID) bool { return other == id })
}

func (s *salvage) unname(id model.ContextID) {
	if x, exists := s.openContext(id); exists {
		s.fail(s.rename(&x, ""))
		x.head.Stamp++ // and so still no higher than that of the write that took its name
		s.save(&x)
		s.Unnamed = append(s.Unnamed, id)
	}
}

func (s *salvage) fillInOrigins() {
	for _, id := range s.visible {
		var head format.HeadRecord
		if s.get(format.OriginKey(id)) == nil && s.find(format.HeadKey(id), head.Code) {
			s.putOrigin(id, &format.OriginRecord{Created: time.UnixMicro(head.Active)})
			s.Blank = append(s.Blank, id)
		}
	}
}

// key drops the key of an append that has lost a turn, so that a retry stores it.
func (s *salvage) key(record kv.Record) {
	var key format.KeyRecord
	s.fail(format.DecodeRecord(record.Key, record.Value, key.Code))
	if s.replace(key.Turns) {
		s.put(record.Key, key.Code)
	}
}

// commit is like key.
func (s *salvage) commit(record kv.Record) {
	var commit format.CommitRecord
	s.fail(format.DecodeRecord(record.Key, record.Value, commit.Code))
	for _, step := range commit.Steps {
		if !s.replace(step.Turns) {
			return
		}
	}
	s.put(record.Key, commit.Code)
}

// replace gives turns their places anew, and reports whether they are all there.
func (s *salvage) replace(turns []model.Placed) bool {
	for i := range turns {
		turn, found := s.loadTurn(turns[i].ID)
		if !found {
			return false
		}
		turns[i].Parent, turns[i].Depth = turn.Parent, turn.Depth
	}
	return true
}

func (s *salvage) root(record kv.Record) {
	var root format.RootRecord
	var at format.Place
	s.fail(format.DecodeRecord(record.Key, record.Value, root.Code))
	if s.find(format.PlaceKey(root.Turn), at.Code) && s.attach(at, root) != nil {
		s.Snapshots = append(s.Snapshots, root.Turn)
	}
}
