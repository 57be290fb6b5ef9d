package upkeep

import (
	"iter"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
)

// tableRecords yields a checkpoint's table: the frozen records, with blobs and
// turns pointing at the blobs' homes. Each value is valid until the next.
func tableRecords(frozen *replica.State, homes *housing, derived *derived) iter.Seq2[kv.Record, error] {
	return func(yield func(kv.Record, error) bool) {
		rehouse := rehouser{homes: homes}
		for _, kind := range format.Kinds() {
			records := frozen.Recent(kind)
			switch kind {
			case format.KindActivity:
				records = kv.All(derived.activity)
			case format.KindDeadline:
				records = kv.All(derived.deadlines)
			case format.KindIndex:
				records = kv.All(derived.postings)
			}
			for record, err := range records {
				if err == nil && homes.inEarlierTable(record.Key) {
					continue
				}
				if err == nil {
					record.Value, err = rehouse.value(record)
				}
				if !yield(record, err) {
					return
				}
			}
		}
	}
}

// A rehouser holds the buffers for rewriting records.
type rehouser struct {
	homes  *housing
	turn   format.TurnRecord
	buffer []byte
}

// value returns a record's value, with any blob in it pointing at its home.
func (r *rehouser) value(record kv.Record) ([]byte, error) {
	c := codec.Encoder(r.buffer[:0])
	switch {
	case record.Key[0] == format.KindBlob:
		(*format.BlobRecord)(&r.homes.of(format.ParseBlobKey(record.Key)).Ref).Code(&c)
	case format.IsTurnKey(record.Key):
		if err := r.turn.Decode(record); err != nil {
			return nil, err
		}
		r.turn.Payload.At = r.homes.forTurn(r.turn.Payload.Hash)
		r.turn.Code(&c)
	default:
		return record.Value, nil
	}
	r.buffer = c.Data()
	return r.buffer, nil
}
