package format

import (
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// DeletionKey is the key of a DeletionRecord.
func DeletionKey(id uint64) []byte { return newKey(KindDeletion, id) }

// A DeletionRecord says what was deleted, when and by whom.
type DeletionRecord model.Deletion

// Code leaves out the id, which is in the key.
func (d *DeletionRecord) Code(c *codec.Coder) {
	codec.Uint(c, &d.Kind)
	c.Time(&d.Time)
	c.String(&d.By)
	codec.List(c, &d.Contexts, func(x *model.DeletedContext, c *codec.Coder) {
		codec.Uint(c, &x.ID)
		c.Time(&x.Created)
	})
	codec.Uint(c, &d.Turn)
	codec.Uint(c, &d.Head)
	if d.Kind == model.TurnRedacted {
		c.Time(&d.TurnTime)
		c.Bool(&d.Everywhere)
	}
}

// DecodeDeletion reads a record's key and value.
func DecodeDeletion(record kv.Record) (model.Deletion, error) {
	d := DeletionRecord{ID: keyNumber(record.Key, 0)}
	err := DecodeRecord(record.Key, record.Value, d.Code)
	return model.Deletion(d), err
}

// An Era is the number of deletions that came before something. Eras tell a blob
// that was put again after a deletion from one that the deletion covers.
type Era uint64

// Code encodes or decodes it.
func (e *Era) Code(c *codec.Coder) { codec.Uint(c, e) }

// PinKey has the era in which a blob was last put, if a deletion was waiting then.
func PinKey(hash cas.Hash) []byte { return hashKey(KindPin, hash) }

// ReplacedKey has the era in which a redaction last took a payload from a turn.
func ReplacedKey(hash cas.Hash) []byte { return hashKey(KindReplaced, hash) }

// RootUseKey has the era in which a turn was given a root. A later root does not hide it.
func RootUseKey(at Place, root cas.Hash) []byte {
	key := append(RootKey(at), root[:]...)
	key[0] = KindRootUse
	return key
}

// RecallKey is the key of a payload's Recalls.
func RecallKey(hash cas.Hash) []byte { return hashKey(KindRecall, hash) }

// A Recall redacts every turn that has a payload, without finding them.
type Recall struct {
	// Through is the last turn that there was.
	Through model.TurnID
	// With has the stand-in's type and payload, and the id of the redaction.
	With TurnRecord
}

// Recalls are those of one payload, oldest first.
type Recalls []Recall

// Code encodes or decodes them.
func (r *Recalls) Code(c *codec.Coder) {
	codec.List(c, (*[]Recall)(r), func(recall *Recall, c *codec.Coder) {
		codec.Uint(c, &recall.Through)
		recall.With.CodeContent(c)
		codec.Uint(c, &recall.With.Redaction)
	})
}

// Apply redacts a turn with the first recall that came while it had this payload, and
// reports whether there is one. Its new payload may have been recalled since.
func (r Recalls) Apply(turn *TurnRecord) bool {
	for i := range r {
		if turn.ID <= r[i].Through && turn.Redaction < r[i].With.Redaction {
			turn.Redact(&r[i].With)
			return true
		}
	}
	return false
}

// Redact gives a turn another's content.
func (t *TurnRecord) Redact(with *TurnRecord) {
	t.Type, t.TypeVersion, t.Encoding, t.Payload = with.Type, with.TypeVersion, with.Encoding, with.Payload
	t.Redacted, t.Redaction = true, with.Redaction
}

// CodeContent codes what a redaction replaces, without the payload's location.
func (t *TurnRecord) CodeContent(c *codec.Coder) {
	c.String(&t.Type)
	codec.Uint(c, &t.TypeVersion)
	codec.Uint(c, &t.Encoding)
	c.Fixed(t.Payload.Hash[:])
	codec.Uint(c, &t.Payload.Size)
}

// DeadlineKey is a context's entry in the index by the end of its TTL, or nil.
func DeadlineKey(id model.ContextID, head *HeadRecord) []byte {
	if head.TTL == 0 || head.Hidden {
		return nil
	}
	return newKey(KindDeadline, uint64(head.Active+head.TTL.Microseconds()), uint64(id), head.Version())
}

// ParseDeadlineKey is the inverse of DeadlineKey.
func ParseDeadlineKey(key []byte) (time.Time, model.ContextID) {
	return timeOf(int64(keyNumber(key, 0))), model.ContextID(keyNumber(key, 1))
}

// DeadlinesThrough returns a range of DeadlineKeys.
func DeadlinesThrough(t time.Time) kv.Range {
	return kv.Range{From: newKey(KindDeadline), To: newKey(KindDeadline, uint64(max(t.UnixMicro()+1, 0)))}
}
