// Package archive defines a store's content apart from any bucket, and the
// .tar.zst file that holds it. docs/archives.md describes the file.
//
// Content flows from a [Source] to a [Sink]. Archives, stores and CXDB folders
// are sources; the archive [Writer], the checker and the importer are sinks.
// Export, verify and import are pairings of the two.
//
// An increment holds what an earlier archive lacks. A full archive and the
// increments that follow it are a [Chain], which is a source like any other.
package archive

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/turnlog"
)

// A Source is content that can be read in full.
type Source interface {
	// Walk gives sink all blobs, then the turns by ascending id, then the
	// bundles in order of publication, then the contexts by ascending id.
	// It returns the sink's first error, or a *Damage that it cannot read past.
	Walk(ctx context.Context, sink Sink, meter *progress.Meter) error
}

// A Sink receives content. It may keep what it is given, and does not change it.
type Sink interface {
	Blob(blob cas.Blob) error
	// Withdrawn takes back a blob that has come, and that nothing needs: it was deleted meanwhile.
	Withdrawn(blob cas.Hash) error
	Turn(turn Turn) error
	Bundle(body []byte) error
	Context(c Context) error
	// Damaged stands in for something that the source could not read.
	// The walk goes on if it returns nil.
	Damaged(damage *Damage) error
}

// An IncrementSink is a [Sink] that may take an increment by itself. Any other
// is never given one, since it would take it for a whole.
type IncrementSink interface {
	Sink
	// AcceptIncrement is called before any content, which may then name turns
	// and blobs that do not come. It reports whether the sink can bear that.
	AcceptIncrement() bool
}

// OfferIncrement reports whether sink takes an increment by itself.
func OfferIncrement(sink Sink) bool {
	willing, ok := sink.(IncrementSink)
	return ok && willing.AcceptIncrement()
}

// Damage names a part of a source that is corrupt or missing.
type Damage struct {
	Object string // a key of a bucket, an entry of an archive or a file
	Cause  error
	Blob   *cas.Hash // the blob that is lost with it, if any
	// Contexts are those that the source knows to be affected.
	Contexts []turnlog.ContextID
	// Harmless says that no read needs the damaged part.
	Harmless bool
	// Skippable says that it is a store's loss of Blob, and of nothing else.
	// An archive can record that as a [Gap].
	Skippable bool
}

func (d *Damage) Error() string { return d.Object + " is damaged: " + d.Cause.Error() }
func (d *Damage) Unwrap() error { return d.Cause }

// A Turn is one line of an archive's turns.
type Turn struct {
	ID          turnlog.TurnID    `json:"turn_id"`
	Parent      turnlog.TurnID    `json:"parent_turn_id"`
	Context     turnlog.ContextID `json:"context_id"` // that wrote it; a selection may leave it out
	Depth       uint32            `json:"depth"`
	Type        string            `json:"type_id"`
	TypeVersion uint32            `json:"type_version"`
	Encoding    uint32            `json:"encoding"`
	Payload     cas.Hash          `json:"content_hash"`
	Size        uint32            `json:"size"`
	Time        time.Time         `json:"time"`
	Root        *cas.Hash         `json:"fs_root_hash,omitempty"` // its own snapshot, not an inherited one
	Redacted    bool              `json:"redacted,omitempty"`
}

// Fingerprint covers what only a redaction changes in a turn. Stores remember a digest of
// fingerprints to resume an import by, and inventories hold some, so this must not change either.
func (t Turn) Fingerprint() uint64 {
	fields := make([]byte, 0, 128)
	for _, n := range []uint64{uint64(t.Parent), uint64(t.Context), uint64(t.TypeVersion), uint64(t.Encoding), uint64(t.Time.UnixMilli())} {
		fields = binary.BigEndian.AppendUint64(fields, n)
	}
	sum := cas.Sum(append(append(fields, t.Payload[:]...), t.Type...))
	return binary.BigEndian.Uint64(sum[:])
}

// A Context is one line of an archive's contexts.
type Context struct {
	ID          turnlog.ContextID `json:"context_id"`
	Head        turnlog.TurnID    `json:"head_turn_id"`
	Depth       uint32            `json:"head_depth"`
	Base        turnlog.TurnID    `json:"base_turn_id,omitempty"`
	BaseContext turnlog.ContextID `json:"base_context_id,omitempty"`
	Tag         Text              `json:"client_tag,omitempty"`
	Session     turnlog.SessionID `json:"session_id,omitempty"`
	Created     time.Time         `json:"created"`
	Active      time.Time         `json:"active"`
	Appended    bool              `json:"appended,omitempty"`
	Metadata    []byte            `json:"metadata,omitempty"`
	Inherited   bool              `json:"metadata_inherited,omitempty"`
	Parent      turnlog.ContextID `json:"parent_context_id,omitempty"`
	// Version is 0 for one above Head, which is what a store of format 1 gives.
	Version uint64 `json:"version,omitempty"`
	Extras
	Holds
	// Inheritance is nil if it has copied nothing, or all of Metadata and perhaps indirectly.
	Inheritance *Inheritance `json:"inheritance,omitempty"`
}

// An Inheritance is what a fork would have without the fields that it copied.
type Inheritance struct {
	OwnMetadata   []byte `json:"own_metadata,omitempty"`
	OwnAttributes Text   `json:"own_attributes,omitempty"`
	// Direct says that its base context had no copies itself.
	Direct bool `json:"direct,omitempty"`
}

// Text is a string that survives JSON even if it is not UTF-8: it is then
// written as {"base64": …}.
type Text string

type binaryText struct {
	Bytes []byte `json:"base64"`
}

// MarshalJSON implements [json.Marshaler].
func (t Text) MarshalJSON() ([]byte, error) {
	if utf8.ValidString(string(t)) {
		return json.Marshal(string(t))
	}
	return json.Marshal(binaryText{[]byte(t)})
}

// UnmarshalJSON implements [json.Unmarshaler].
func (t *Text) UnmarshalJSON(data []byte) error {
	if data[0] != '{' {
		return json.Unmarshal(data, (*string)(t))
	}
	var binary binaryText
	err := json.Unmarshal(data, &binary)
	*t = Text(binary.Bytes)
	return err
}

// Totals counts content.
type Totals struct {
	Contexts  uint64 `json:"contexts"`
	Turns     uint64 `json:"turns"`
	Blobs     uint64 `json:"blobs"`
	BlobBytes uint64 `json:"blob_bytes"`
	Bundles   uint64 `json:"bundles"`
}

func (t Totals) String() string {
	return fmt.Sprintf("%s, %s, %s (%s) and %s", Count(t.Contexts, "context"), Count(t.Turns, "turn"),
		Count(t.Blobs, "blob"), humanize.IBytes(t.BlobBytes), Count(t.Bundles, "bundle"))
}

// Count puts a number before a noun: "1 turn", "2,000 turns".
func Count(n uint64, noun string) string {
	return humanize.Comma(int64(n)) + " " + english.PluralWord(int(n), noun, "")
}
