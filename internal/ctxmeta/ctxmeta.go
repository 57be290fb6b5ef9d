// Package ctxmeta reads the metadata that a context's first turn carries under
// tag 30: its client tag, title, labels and provenance.
//
// The store keeps that value as raw msgpack, and a search reads it for every
// context, so look-ups here work in place and allocate nothing.
package ctxmeta

import (
	"github.com/cxstore/cxstore/internal/msgpack"
)

// MaxSize is the size of the largest metadata that is kept.
const MaxSize = 64 << 10

var metadataKey = msgpack.Key{Tag: 30, Name: "context_metadata"}

// The entries of the metadata.
var (
	ClientTag  = msgpack.Key{Tag: 1, Name: "client_tag"}
	Title      = msgpack.Key{Tag: 2, Name: "title"}
	Labels     = msgpack.Key{Tag: 3, Name: "labels"}
	Provenance = msgpack.Key{Tag: 10, Name: "provenance"}
)

// Extract returns the metadata in a payload, or nil if there is none or it is
// over MaxSize. The result points into payload.
func Extract(payload []byte) []byte {
	raw := msgpack.Record(payload).Record(metadataKey)
	if len(raw) > MaxSize {
		return nil
	}
	return raw
}
