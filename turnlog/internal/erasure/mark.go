package erasure

import (
	"bytes"
	"cmp"
	"context"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/view"
)

// maxRemembered bounds the living directories that are known to have been walked.
const maxRemembered = 200_000

// A reference is a record's need of a blob.
type reference struct {
	blob cas.Hash
	tree bool // and of all that it lists
	at   format.Place
	// era is no later than that in which the record was made.
	era format.Era
}

// references visits those of a state's turns and snapshots. Roots come first, so no
// round drops a turn and leaves its root.
func references(ctx context.Context, s *replica.State, recall func(*format.TurnRecord), visit func(key []byte, r *reference) error) error {
	var turn format.TurnRecord
	var r reference
	for _, kind := range []byte{format.KindRoot, format.KindRootUse, format.KindTurn} {
		err := each(ctx, s, kind, func(record kv.Record) (err error) {
			switch r = (reference{at: format.ParsePlace(record.Key), tree: kind != format.KindTurn}); {
			case kind == format.KindRoot:
				var root format.RootRecord
				err = format.DecodeRecord(record.Key, record.Value, root.Code)
				r.blob = root.Root
			case kind == format.KindRootUse:
				r.blob, err = format.ParseBlobKey(record.Key), format.DecodeRecord(record.Key, record.Value, r.era.Code)
			case format.IsTurnKey(record.Key):
				err = turn.Decode(record)
				recall(&turn)
				r.blob, r.era = turn.Payload.Hash, format.Era(turn.Redaction)
			default:
				return nil
			}
			if err != nil {
				return err
			}
			return visit(record.Key, &r)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// eachRecall visits the recalls of each payload.
func eachRecall(ctx context.Context, s *replica.State, visit func(cas.Hash, format.Recalls)) error {
	return each(ctx, s, format.KindRecall, func(record kv.Record) error {
		var recalls format.Recalls
		err := format.DecodeRecord(record.Key, record.Value, recalls.Code)
		visit(format.ParseBlobKey(record.Key), recalls)
		return err
	})
}

// eachEra visits the records of a kind that give blobs an era.
func eachEra(ctx context.Context, s *replica.State, kind byte, visit func(key []byte, blob cas.Hash, era format.Era)) error {
	return each(ctx, s, kind, func(record kv.Record) error {
		var era format.Era
		err := format.DecodeRecord(record.Key, record.Value, era.Code)
		visit(record.Key, format.ParseBlobKey(record.Key), era)
		return err
	})
}

func (p *Plan) recall(turn *format.TurnRecord) {
	for again := len(p.recalls) > 0; again; {
		again = p.recalls[turn.Payload.Hash].Apply(turn)
	}
}

// takes reports whether this round drops the record of a place that has a key.
func (p *Plan) takes(key []byte, at format.Place) bool { return !p.survey.Lives(at) && p.reaches(key) }

func (p *Plan) reaches(key []byte) bool { return p.limit == nil || bytes.Compare(key, p.limit) < 0 }

// accuse condemns all that dead records refer to, in the order of their keys, until
// there are too many.
func (p *Plan) accuse(ctx context.Context, maxBlobs int) error {
	condemn := func(blob cas.Hash, era format.Era) { p.condemned[blob] = max(p.condemned[blob], era) }
	var taken int
	hasRoom := func(key []byte) bool {
		if p.limit == nil && taken > 0 && len(p.condemned) >= maxBlobs {
			p.limit = bytes.Clone(key)
		}
		taken++
		return p.limit == nil
	}
	entered := make(map[cas.Hash]format.Era)
	walker := view.Walker[format.Era]{View: view.Pinned(p.state, p.blobs), Lost: p.lost, Visit: func(blob cas.Hash, directory bool, era format.Era) bool {
		if condemn(blob, era); !directory || entered[blob] > era {
			return false
		}
		entered[blob] = era + 1
		return true
	}}
	err := eachRecall(ctx, p.state, func(payload cas.Hash, recalls format.Recalls) {
		p.recalls[payload] = recalls
		for i := range recalls {
			condemn(recalls[i].With.Payload.Hash, format.Era(recalls[i].With.Redaction))
		}
	})
	if err != nil {
		return err
	}
	err = references(ctx, p.state, p.recall, func(key []byte, r *reference) error {
		if p.survey.Lives(r.at) || !hasRoom(key) {
			return nil
		}
		era := max(r.era, format.Era(max(p.survey.GivenUp(r.at), 1)-1))
		if r.tree {
			return walker.Add(ctx, r.blob, era)
		}
		condemn(r.blob, era)
		return nil
	})
	if err = cmp.Or(err, walker.Finish(ctx)); err != nil {
		return err
	}
	return eachEra(ctx, p.state, format.KindReplaced, func(key []byte, blob cas.Hash, era format.Era) {
		if hasRoom(key) {
			condemn(blob, era)
		}
	})
}

// acquit spares what has been put again since its deletion, and all that the records
// which stay refer to.
func (p *Plan) acquit(ctx context.Context) error {
	err := eachEra(ctx, p.state, format.KindPin, func(_ []byte, blob cas.Hash, put format.Era) {
		if deleted, condemned := p.condemned[blob]; condemned && put > deleted {
			delete(p.condemned, blob)
		} else if condemned {
			p.outranked[blob] = true
		}
	})
	if err != nil {
		return err
	}
	stays := func(key []byte, at format.Place) bool { return !p.takes(key, at) }
	return eachNeeded(ctx, p.state, view.Pinned(p.state, p.blobs), p.recall, p.lost, stays, func(blob cas.Hash) { delete(p.condemned, blob) })
}

// eachNeeded visits, at least once, each blob that some of a state's records refer to.
// It reads their directories through v.
func eachNeeded(
	ctx context.Context, s *replica.State, v *view.View, recall func(*format.TurnRecord), lost func(cas.Hash),
	chosen func(key []byte, at format.Place) bool, visit func(cas.Hash),
) error {
	entered := make(map[cas.Hash]bool)
	walker := view.Walker[struct{}]{View: v, Lost: lost, Visit: func(blob cas.Hash, directory bool, _ struct{}) bool {
		if visit(blob); !directory || entered[blob] {
			return false
		}
		if len(entered) >= maxRemembered {
			clear(entered)
		}
		entered[blob] = true
		return true
	}}
	err := references(ctx, s, recall, func(key []byte, r *reference) error {
		switch {
		case !chosen(key, r.at):
		case r.tree:
			return walker.Add(ctx, r.blob, struct{}{})
		default:
			visit(r.blob)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return walker.Finish(ctx)
}
