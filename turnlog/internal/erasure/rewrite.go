package erasure

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// Records yields what stays of the state, for a table that replaces all of its own.
// Each value is valid until the next. The records of expiry from before forget go too.
func (p *Plan) Records(ctx context.Context, forget time.Time) iter.Seq2[kv.Record, error] {
	return func(yield func(kv.Record, error) bool) {
		r := rewriter{Plan: p, forget: forget, outlasted: make(map[model.ContextID]bool)}
		for id := range p.survey.Outlasted() {
			r.outlasted[id] = true
		}
		for _, kind := range format.Kinds() {
			for record, err := range p.state.Stream(ctx, format.AllOf(kind)) {
				if err == nil && record.Value != nil { // a tombstone has nothing left to hide
					record.Value, err = r.value(record)
				}
				if (err != nil || record.Value != nil) && !yield(record, err) {
					return
				}
			}
		}
	}
}

type rewriter struct {
	*Plan
	forget    time.Time
	outlasted map[model.ContextID]bool
	imports   []format.ImportRecord
	turn      format.TurnRecord
	buffer    []byte
}

// value returns nil for a record that goes.
func (r *rewriter) value(record kv.Record) ([]byte, error) {
	switch record.Key[0] {
	case format.KindBlob:
		return r.blob(record)
	case format.KindCommit:
		return r.commit(record)
	case format.KindTurn:
		if format.IsTurnKey(record.Key) {
			return r.turnValue(record)
		}
	}
	if goes, err := r.goes(record); goes || err != nil {
		return nil, err
	}
	return record.Value, nil
}

func (r *rewriter) goes(record kv.Record) (bool, error) {
	switch key := record.Key; key[0] {
	case format.KindDeletion:
		d, err := format.DecodeDeletion(record)
		return d.Kind == model.ContextsExpired && d.Time.Before(r.forget), err
	case format.KindImport: // these come before the contexts
		r.imports = append(r.imports, format.ImportRecord{})
		return false, format.DecodeRecord(key, record.Value, r.imports[len(r.imports)-1].Code)
	case format.KindKeyHash, format.KindKey:
		id, _ := format.Owner(key)
		return r.survey.Deleted(id), nil
	case format.KindContext:
		return r.contextGoes(format.ParseContextKey(key)), nil
	case format.KindHold:
		var hold format.Hold
		err := hold.Decode(record)
		return r.Complete() && r.state.Unsettled() && !r.survey.Needs(&hold), err // or else there is no survey
	case format.KindRelation:
		_, other := format.ParseRelationKey(key)
		return r.survey.Deleted(other), nil
	case format.KindName:
		holder, err := format.DecodeName(record)
		return holder == 0, err
	case format.KindPlace:
		var at format.Place
		err := format.DecodeRecord(key, record.Value, at.Code)
		return r.takes(format.TurnKey(at, at.Depth), at), err
	case format.KindRoot, format.KindRootUse:
		return r.takes(key, format.ParsePlace(key)), nil
	case format.KindTurn: // a fork
		return r.Complete() && !r.survey.Lives(format.ParsePlace(key)), nil
	case format.KindPin:
		return r.Complete() || r.outranked[format.ParseBlobKey(key)], nil
	case format.KindRecall:
		return true, nil
	case format.KindReplaced:
		return r.reaches(key), nil
	}
	return false, nil
}

// contextGoes leaves a tombstone while it has turns, or its import might be run again.
func (r *rewriter) contextGoes(id model.ContextID, part byte) bool {
	switch {
	case !r.survey.Deleted(id):
		return false
	case part == format.PartOrigin:
		r.report.Contexts++
		return true
	}
	return r.Complete() && !r.outlasted[id] && !slices.ContainsFunc(r.imports, func(i format.ImportRecord) bool { return i.OwnsContext(id) })
}

func (r *rewriter) blob(record kv.Record) ([]byte, error) {
	var ref cas.Ref
	if err := format.DecodeBlob(record, &ref); err != nil {
		return nil, err
	}
	if r.Condemns(ref.Hash) {
		format.CountBlob(&r.erased, ref)
		return nil, nil
	}
	before := ref.At
	if r.relocate(&ref.At); ref.At == before {
		return record.Value, nil
	} else if ref.At.Home == cas.Unknown {
		return nil, fmt.Errorf("blob %s is not where the index has it in its pack: run cxstore verify", ref.Hash)
	}
	r.erased.StoredBytes += uint64(before.Length) - uint64(ref.At.Length) // a repair is compressed anew
	return r.encode((*format.BlobRecord)(&ref).Code), nil
}

func (r *rewriter) turnValue(record kv.Record) ([]byte, error) {
	if r.takes(record.Key, format.ParsePlace(record.Key)) {
		r.erased.Turns++
		return nil, nil
	}
	if err := r.turn.Decode(record); err != nil {
		return nil, err
	}
	r.recall(&r.turn)
	r.relocate(&r.turn.Payload.At)
	return r.encode(r.turn.Code), nil
}

// commit keeps the record, so that a retry stores nothing, but not the names of the deleted.
func (r *rewriter) commit(record kv.Record) ([]byte, error) {
	var commit format.CommitRecord
	err := format.DecodeRecord(record.Key, record.Value, commit.Code)
	for i := range commit.Steps {
		if step := &commit.Steps[i]; step.Deleted || r.survey.Deleted(step.Head.Context) {
			step.Name = ""
		}
	}
	return r.encode(commit.Code), err
}

func (r *rewriter) encode(code func(*codec.Coder)) []byte {
	c := codec.Encoder(r.buffer[:0])
	code(&c)
	r.buffer = c.Data()
	return r.buffer
}
