package format

import (
	"iter"

	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// ContextsFrom returns the range of the records of a context, and of all lower ones.
func ContextsFrom(id model.ContextID) kv.Range {
	return kv.Range{From: HeadKey(id), To: AllOf(KindContext).To}
}

// ContextKeys appends the keys of a context's head and origin.
func ContextKeys(keys [][]byte, id model.ContextID) [][]byte {
	return append(keys, HeadKey(id), OriginKey(id))
}

// DecodeContext puts a context together from the values of its ContextKeys. It
// reports whether there is a visible one.
func DecodeContext(id model.ContextID, headValue, originValue []byte) (_ model.Context, visible bool, _ error) {
	var head HeadRecord
	if headValue == nil {
		return model.Context{}, false, nil
	}
	if err := head.Decode(HeadKey(id), headValue); err != nil || head.Hidden {
		return model.Context{}, false, err
	}
	var origin OriginRecord
	err := DecodeRecord(OriginKey(id), originValue, origin.Code)
	return origin.Context(id, &head), err == nil, err
}

// Contexts yields the visible contexts in a scan of their records, until an error.
func Contexts(records iter.Seq2[kv.Record, error]) iter.Seq2[model.Context, error] {
	return func(yield func(model.Context, error) bool) {
		var origin OriginRecord
		var head HeadRecord
		var headOf model.ContextID
		for record, err := range records {
			if err == nil {
				if id, part := ParseContextKey(record.Key); part == PartHead {
					headOf, err = id, head.Decode(record.Key, record.Value)
				} else if id == headOf && !head.Hidden {
					if err = origin.Decode(record.Key, record.Value); err == nil && !yield(origin.Context(id, &head), nil) {
						return
					}
				}
			}
			if err != nil {
				yield(model.Context{}, err)
				return
			}
		}
	}
}
