package ctxmeta

import (
	"slices"

	"github.com/cxstore/cxstore/internal/msgpack"
)

// The limits of a title and of labels that are set outright. They always fit.
const (
	MaxTitleLen   = 4 << 10
	MaxLabels     = 256
	MaxLabelBytes = 32 << 10
)

// WithTitle returns metadata with another title, or with none if that is empty.
func WithTitle(metadata []byte, title string) []byte {
	if title == "" {
		return with(metadata, Title, nil)
	}
	return with(metadata, Title, msgpack.AppendString(nil, title))
}

// WithLabels returns metadata with other labels.
func WithLabels(metadata []byte, labels []string) []byte {
	if len(labels) == 0 {
		return with(metadata, Labels, nil)
	}
	return with(metadata, Labels, encodeTexts(labels))
}

// Over returns metadata, with the title and the labels of earlier if it has none.
func Over(metadata, earlier []byte) []byte {
	for _, key := range []msgpack.Key{Title, Labels} {
		if kept := valueOf(earlier, key); kept != nil && msgpack.Record(metadata).Value(key).Kind == msgpack.Nil {
			metadata = with(metadata, key, kept)
		}
	}
	return metadata
}

func valueOf(metadata []byte, key msgpack.Key) []byte {
	var value [1]msgpack.Reader
	msgpack.Record(metadata).Pick([]msgpack.Key{key}, value[:])
	return value[0].Raw()
}

// with replaces an entry, or removes it if value is nil.
func with(metadata []byte, key msgpack.Key, value []byte) []byte {
	entries := slices.DeleteFunc(msgpack.Record(metadata).Entries(), func(e msgpack.Entry) bool { return e.Is(key) })
	if value != nil {
		entries = append(entries, entry(key, value))
	}
	if len(entries) == 0 {
		return nil
	}
	return fit(msgpack.NewRecord(entries))
}

func entry(key msgpack.Key, value []byte) msgpack.Entry {
	return msgpack.Entry{Key: msgpack.AppendUint(nil, key.Tag), Value: value}
}

func encodeTexts(texts []string) []byte {
	array := msgpack.AppendArray(nil, len(texts))
	for _, text := range texts {
		array = msgpack.AppendString(array, text)
	}
	return array
}
