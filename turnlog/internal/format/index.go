package format

import (
	"bytes"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// An Index says which contexts the tables' index records describe. For those
// they are exact, as of the tables.
type Index struct {
	// Generation is in every key. A new one voids the records of the others; 0 has none.
	Generation uint32 `json:"generation"`
	// Missing is the highest context that is left out. All above it are in.
	Missing model.ContextID `json:"missing"`
}

// Lacks returns the highest context that the index may leave out.
func (x Index) Lacks() model.ContextID {
	if x.Generation == 0 {
		return model.MaxID
	}
	return x.Missing
}

// The index has two sorts of key, whose text is escaped so that it sorts as it is:
//
//	| 'g' | generation u32 | 'p' | term | 00 01 | ^chunk |           → postings
//	| 'g' | generation u32 | 't' | tag  | 00 01 | ^time | ^context | → Present, or a tombstone
const (
	sortPostings = 'p'
	sortTimeline = 't'

	indexPrefixLen = 6
	endOfText      = "\x00\x01"
	// MaxTermLen is where a term or a tag is cut short in a key.
	MaxTermLen = 256
)

func (x Index) start(sort byte, text string) []byte {
	text = text[:min(len(text), MaxTermLen)]
	key := bigEndian.AppendUint32(append(make([]byte, 0, 32+len(text)), KindIndex), x.Generation)
	return append(append(key, sort), strings.ReplaceAll(text, "\x00", "\x00\xff")...)
}

// PostingsKey is the key of a term's postings for the chunk that holds a context.
func (x Index) PostingsKey(term string, id model.ContextID) []byte {
	return bigEndian.AppendUint64(append(x.start(sortPostings, term), endOfText...), ^(uint64(id) >> chunkBits))
}

// Postings returns the range of a term's postings, or of all terms that start with it.
func (x Index) Postings(term string, prefix bool) kv.Range {
	if prefix {
		return kv.Prefix(x.start(sortPostings, term))
	}
	return kv.Prefix(append(x.start(sortPostings, term), endOfText...))
}

// Timeline returns the range of a tag's own index by activity. Its keys are its
// From, and then what follows the kind in an [Activity.Key].
func (x Index) Timeline(tag string) kv.Range {
	return kv.Prefix(append(x.start(sortTimeline, tag), endOfText...))
}

// TimelineKey is the key of an entry in a tag's timeline.
func (x Index) TimelineKey(tag string, a Activity) []byte {
	return append(x.Timeline(tag).From, a.Key()[1:]...)
}

// ParseTimelineKey returns the entry of a TimelineKey.
func ParseTimelineKey(key []byte) Activity { return ParseActivityKey(key[len(key)-activityKeyLen:]) }

// Outdates reports whether a merge may drop an index record. oldest says that no
// table lies under those that it merges.
func (x Index) Outdates(record kv.Record, oldest bool) bool {
	return bigEndian.Uint32(record.Key[1:]) < x.Generation ||
		oldest && record.Key[indexPrefixLen-1] == sortPostings && bytes.Equal(record.Value, []byte{formList})
}

func describeIndex(record kv.Record) (name string, _ fields, err error) {
	key := record.Key
	escaped, _, _ := strings.Cut(string(key[indexPrefixLen:]), endOfText)
	text, described := strings.ReplaceAll(escaped, "\x00\xff", "\x00"), fields{"generation": bigEndian.Uint32(key[1:])}
	if key[indexPrefixLen-1] == sortTimeline && len(key) > activityKeyLen {
		entry := ParseTimelineKey(key)
		described["tag"], described["time"], described["context"], described["deleted"] = text, timeOf(entry.Time), entry.Context, record.Value == nil
		return "timeline", described, nil
	}
	ids := roaring64.New()
	err = DecodePostings(record, ids)
	described["term"], described["contexts"] = text, ids.ToArray()
	return "postings", described, err
}
