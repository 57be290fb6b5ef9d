package ctxmeta

import (
	"strings"

	"github.com/cxstore/cxstore/internal/msgpack"
)

const (
	// shortLen is the most that a tag or an id takes.
	shortLen = 1<<10 + 8
	// framing is more than the keys and headers around all the values take.
	framing = 256
)

// A room is the bytes that are left.
type room int

func (r *room) takes(size int) bool {
	if size > int(*r) {
		return false
	}
	*r -= room(size)
	return true
}

// fit returns metadata if it is within MaxSize. Otherwise it keeps, in this order and
// as far as they fit: the tag, the start of the title, the short entries of the
// provenance, the labels, and the long entries.
func fit(metadata msgpack.Record) []byte {
	if len(metadata) <= MaxSize {
		return metadata
	}
	var kept, provenance []msgpack.Entry
	left := room(MaxSize - framing)
	keep := func(into *[]msgpack.Entry, key msgpack.Key, value []byte) {
		if value != nil && left.takes(len(value)) {
			*into = append(*into, entry(key, value))
		}
	}
	keepProvenance := func(long bool) {
		for _, key := range ProvenanceKeys {
			if value := valueOf(metadata.Open(Provenance), key); len(value) > shortLen == long {
				keep(&provenance, key, value)
			}
		}
	}

	if tag := valueOf(metadata, ClientTag); len(tag) <= shortLen {
		keep(&kept, ClientTag, tag)
	}
	if title, ok := metadata.Text(Title); ok {
		start := strings.ToValidUTF8(string(title[:min(len(title), MaxTitleLen)]), "")
		keep(&kept, Title, msgpack.AppendString(nil, start))
	}
	keepProvenance(false)
	if labels, ok := metadata.Texts(Labels); ok {
		kept = append(kept, entry(Labels, encodeTexts(fitLabels(labels, &left))))
	}
	if keepProvenance(true); provenance != nil {
		kept = append(kept, entry(Provenance, msgpack.NewRecord(provenance)))
	}
	return msgpack.NewRecord(kept)
}

func fitLabels(labels msgpack.Texts, left *room) (kept []string) {
	const headerLen = 3 // of a string that can fit
	for label := range labels.All {
		if left.takes(headerLen + len(label)) {
			kept = append(kept, string(label))
		}
	}
	return kept
}
