// Package ctxmeta reads the metadata that a context's first turn carries under
// tag 30: its client tag, title, labels and provenance.
//
// The store keeps that value as raw msgpack, and a search reads it for every
// context, so look-ups here work in place and allocate nothing.
package ctxmeta

import (
	"fmt"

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

// Extract returns the metadata in a payload, or nil if there is none. Of metadata
// over MaxSize it returns what fits. The result may point into payload.
func Extract(payload []byte) []byte { return fit(msgpack.Record(payload).Record(metadataKey)) }

// Warning returns what to tell the writer of a payload whose metadata is over
// MaxSize, and otherwise "".
func Warning(payload []byte) string {
	if len(payload) <= MaxSize {
		return ""
	}
	size := len(msgpack.Record(payload).Record(metadataKey))
	if size <= MaxSize {
		return ""
	}
	return fmt.Sprintf("the metadata under tag 30 has %d bytes, and the limit is %d: the turn is stored whole, but its context lists only what fits", size, MaxSize)
}

// Tag returns the client tag in the metadata, or else that of the connection.
func Tag(metadata []byte, ofConnection string) []byte {
	if tag, _ := msgpack.Record(metadata).Text(ClientTag); len(tag) > 0 {
		return tag
	}
	return []byte(ofConnection)
}
