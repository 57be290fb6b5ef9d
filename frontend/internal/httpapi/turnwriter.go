package httpapi

import (
	"errors"
	"net/http"
	"slices"

	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/registry"
	"github.com/cxstore/cxstore/turnlog"
)

var errErased = errors.New("the payload was deleted and erased while this reply was being sent")

// A turnWriter writes turns as one request asks for them.
type turnWriter struct {
	*exchange
	api       *api
	view      *turnlog.View
	projector registry.Projector
	decodeAs  func(*turnlog.Turn) *registry.Version // nil for a type that is not registered

	typed, raw, unknown bool
	messages            bool
	forCXDBPage         bool
	maxPayload          int
}

// turnWriter reads the request's options. The caller then has it use a view.
func (a *api) turnWriter(x *exchange) *turnWriter {
	p := &x.params
	view := p.choice("view", "typed", "raw", "both")
	w := &turnWriter{
		exchange: x, api: a,
		typed: view != 1, raw: view != 0,
		unknown:    p.flag("include_unknown", false),
		messages:   p.flag("include_message", false),
		maxPayload: p.count("max_payload_bytes", unlimited),
	}
	w.forCXDBPage = isFromCXDBPage(p)
	x.out.Style.Bytes = msgpack.BytesStyle(p.choice("bytes_render", "base64", "hex", "len_only"))
	x.out.StringLimit = p.count("string_limit", 0)
	w.projector = registry.Projector{
		JSONWriter:    &x.out.JSONWriter,
		Enums:         registry.EnumStyle(p.choice("enum_render", "label", "number", "both")),
		UnixTimes:     p.choice("time_render", "iso", "unix_ms") == 1,
		NestedUnknown: w.unknown,
	}
	return w
}

func (w *turnWriter) use(view *turnlog.View) error {
	types, err := w.api.typesAt(w.ctx, view)
	if err != nil {
		return err
	}
	w.view, w.projector.Registry = view, types.Registry
	w.decodeAs, err = typeHint(&w.params, types.Registry)
	return err
}

func typeHint(p *params, types *registry.Registry) (func(*turnlog.Turn) *registry.Version, error) {
	switch mode := p.text("type_hint_mode"); mode {
	case "", "inherit":
		return func(turn *turnlog.Turn) *registry.Version { return types.Version(turn.Type, turn.TypeVersion) }, nil
	case "latest":
		return func(turn *turnlog.Turn) *registry.Version { return types.Latest(turn.Type) }, nil
	case "explicit":
		id := p.text("as_type_id")
		if id == "" {
			return nil, invalid("type_hint_mode=explicit needs as_type_id and as_type_version")
		}
		number := uint32(p.parseUint("as_type_version", p.text("as_type_version"), 32))
		version := types.Version(id, number)
		if p.err == nil && version == nil {
			return nil, noSuchVersion(id, number)
		}
		return func(*turnlog.Turn) *registry.Version { return version }, p.err
	default:
		return nil, invalid("type_hint_mode must be one of inherit, latest, explicit, not %.80q", mode)
	}
}

// writeAll writes turns as elements of an array, holding only the payloads that
// the store reads ahead.
func (w *turnWriter) writeAll(turns []turnlog.Turn) error {
	omitted := func(turn turnlog.Turn) bool { return int64(turn.Payload.Size) > int64(w.maxPayload) }
	writeOmitted := func() {
		for ; len(turns) > 0 && omitted(turns[0]); turns = turns[1:] {
			w.begin(&turns[0])
			w.out.key("payload_omitted").flag(true)
			w.writeReading(&turns[0], nil)
			w.out.close("}")
		}
	}
	wanted := slices.DeleteFunc(slices.Clone(turns), omitted)
	memory := 2 * readAheadSize(wanted) // as zstd from the bucket, and inflated
	if w.messages {
		memory += messageMemory(wanted)
	}
	if err := limits.Hold(w.ctx, memory); err != nil {
		return err
	}
	defer limits.Release(w.ctx, memory)
	for payload, err := range w.view.Payloads(w.ctx, wanted) {
		writeOmitted()
		if err := w.write(&turns[0], payload, err); err != nil {
			return err
		}
		turns = turns[1:]
	}
	writeOmitted()
	return nil
}

// readAheadSize is about the most that reading these turns' payloads holds at once.
func readAheadSize(turns []turnlog.Turn) int {
	const window = 16 << 20
	var total, largest int64
	for i := range turns {
		size := int64(turns[i].Payload.Size)
		total, largest = total+size, max(largest, size)
	}
	return int(min(total, window+largest))
}

func (w *turnWriter) write(turn *turnlog.Turn, payload []byte, readErr error) error {
	switch {
	case bucket.IsDamage(readErr):
		w.api.record(w.exchange, http.StatusInternalServerError, readErr)
	case errors.Is(readErr, turnlog.ErrNoBlob):
		readErr = errErased
	case readErr != nil:
		return readErr
	}
	w.begin(turn)
	if readErr != nil {
		w.writeProjectionError(readErr)
		payload = nil
	}
	w.writeReading(turn, payload)
	if readErr == nil && w.typed {
		w.writeTyped(turn, payload)
	}
	if readErr == nil && w.raw {
		w.writeRaw(payload)
	}
	w.out.close("}")
	return w.out.err
}

// begin opens a turn's object and writes all that needs no payload.
func (w *turnWriter) begin(turn *turnlog.Turn) {
	out := w.out
	out.next().open("{")
	out.key("turn_id").id(uint64(turn.ID))
	out.key("parent_turn_id").id(uint64(turn.Parent))
	out.key("depth").number(uint64(turn.Depth))
	out.key("context_id").id(uint64(turn.Context))
	out.key("created_at_unix_ms").unixMS(turn.Time)
	writeType(out.key("declared_type"), turn.Type, turn.TypeVersion)
	out.key("uncompressed_len").number(uint64(turn.Payload.Size))
	out.key("content_hash_b3").hash(turn.Payload.Hash)
	out.key("encoding").number(uint64(turn.Encoding))
	if turn.Redacted {
		out.key("redacted").flag(true)
	}
}

func writeType(out *reply, id string, version uint32) {
	out.open("{")
	out.key("type_id").text(id)
	out.key("type_version").number(uint64(version))
	out.close("}")
}

func (w *turnWriter) writeTyped(turn *turnlog.Turn, payload []byte) {
	if holdsJSON(turn, payload) {
		w.writeJSON(payload)
		return
	}
	version := w.versionOf(turn)
	if err := registry.Projectable(payload, version); err != nil {
		w.writeProjectionError(err)
		return
	}
	if version != nil {
		writeType(w.out.key("decoded_as"), version.Type, version.Number)
	}
	w.out.key("data")
	w.projector.Data(payload, version)
	if version != nil && w.unknown {
		w.out.key("unknown")
		w.projector.Unknown(payload, version)
	}
}

// holdsJSON looks at the payload too, since a binary client may declare any encoding.
func holdsJSON(turn *turnlog.Turn, payload []byte) bool {
	return turn.Encoding == turnlog.EncodingJSON && msgpack.IsJSON(payload)
}

func (w *turnWriter) versionOf(turn *turnlog.Turn) *registry.Version {
	if turn.Redacted && turn.Type == turnlog.RedactedType { // the marker is of no type that a hint could name
		return nil
	}
	return w.decodeAs(turn)
}

func (w *turnWriter) writeJSON(payload []byte) {
	if w.forCXDBPage && misleadsCXDBPage(payload) {
		w.out.key("data").Text(payload) // which that page unfolds as a tree
		return
	}
	w.out.key("data").Verbatim(payload)
}

func (w *turnWriter) writeProjectionError(err error) {
	w.out.key("projection_error").open("{")
	w.out.key("message").text(err.Error())
	w.out.close("}")
}

var rawKeys = [...]string{msgpack.Base64: "bytes_b64", msgpack.Hex: "bytes_hex", msgpack.LengthOnly: "bytes_len"}

func (w *turnWriter) writeRaw(payload []byte) {
	style := w.out.Style.Bytes
	w.out.key("compression").number(0) // of the bytes that follow, not of those stored
	w.out.key(rawKeys[style]).Bytes(payload, style)
}
