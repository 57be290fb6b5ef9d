package httpapi

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/turnlog"
)

// A contextWriter writes contexts as one request asks for them.
type contextWriter struct {
	*exchange
	store               storeReader
	view                *turnlog.View
	provenance, lineage bool

	count     uint64                       // of elements written
	addresses map[turnlog.SessionID]string // filled on first use
}

// contextWriter reads the request's options. The caller then gives it a view.
func (a *api) contextWriter(x *exchange, detailed bool) *contextWriter {
	return &contextWriter{
		exchange:   x,
		store:      a.Store,
		provenance: x.params.flag("include_provenance", detailed),
		lineage:    x.params.flag("include_lineage", detailed),
	}
}

// finishList ends the reply with these contexts and their count.
func (w *contextWriter) finishList(name string, ids []turnlog.ContextID) error {
	w.out.key(name).open("[")
	for _, id := range ids {
		c, err := w.view.Context(w.ctx, id)
		if err != nil {
			return err
		}
		if err := w.element(&c); err != nil {
			return err
		}
	}
	w.out.close("]")
	w.out.key("count").number(w.count)
	w.out.close("}")
	return nil
}

func (w *contextWriter) element(c *turnlog.Context) error {
	w.out.next()
	w.count++
	return w.write(c)
}

func (w *contextWriter) write(c *turnlog.Context) error {
	out, live := w.out, w.isLive(c)
	beginContext(out, c, live)
	if live {
		out.key("session_id").id(uint64(c.Session))
	}
	if c.Base != 0 {
		out.key("base_turn_id").id(uint64(c.Base))
		out.key("base_context_id").idOrNull(uint64(c.BaseContext))
	}
	writeDescription(out, c)
	writeOwnFields(out, c)
	if w.provenance {
		w.writeProvenance(c)
	}
	if w.lineage {
		if err := w.writeLineage(c); err != nil {
			return err
		}
	}
	out.close("}")
	return out.err
}

// beginContext opens c's object with the members that every context has. They
// go in one write, since a search may return the whole store.
func beginContext(out *reply, c *turnlog.Context, live bool) {
	b := out.Out.AvailableBuffer()
	b = out.appendID(append(b, `{"context_id":`...), uint64(c.ID))
	b = out.appendID(append(b, `,"head_turn_id":`...), uint64(c.Head))
	b = strconv.AppendUint(append(b, `,"head_depth":`...), uint64(c.Depth), 10)
	b = appendUnixMS(append(b, `,"created_at_unix_ms":`...), c.Created)
	b = appendUnixMS(append(b, `,"last_activity_at":`...), c.Active)
	b = strconv.AppendUint(append(b, `,"version":`...), c.Version, 10)
	out.Encoded(strconv.AppendBool(append(b, `,"is_live":`...), live))
	out.empty = false
}

func (w *contextWriter) isLive(c *turnlog.Context) bool {
	return c.Session != 0 && w.store.IsLive(c.Session)
}

var descriptionKeys = [...]msgpack.Key{ctxmeta.ClientTag, ctxmeta.Title, ctxmeta.Labels}

// writeDescription writes those of client_tag, title and labels that c has.
func writeDescription(out *reply, c *turnlog.Context) {
	var values [len(descriptionKeys)]msgpack.Reader
	msgpack.Record(c.Metadata).Pick(descriptionKeys[:], values[:])
	if tag, _ := values[0].Text(); len(tag) > 0 {
		out.key("client_tag").Text(tag)
	} else if c.Tag != "" {
		out.key("client_tag").text(c.Tag)
	}
	if title, ok := values[1].Text(); ok {
		out.key("title").Text(title)
	}
	if labels, ok := values[2].Texts(); ok {
		out.key("labels").open("[")
		for label := range labels.All {
			out.next().Text(label)
		}
		out.close("]")
	}
}

// writeOwnFields writes those of name, attributes, unlisted and ttl_seconds that c has.
func writeOwnFields(out *reply, c *turnlog.Context) {
	if c.Name != "" {
		out.key("name").text(c.Name)
	}
	if c.Attributes != nil {
		out.key("attributes").Encoded(c.Attributes)
	}
	if c.Unlisted {
		out.key("unlisted").flag(true)
	}
	if c.TTL != 0 {
		out.key("ttl_seconds").number(uint64(c.TTL / time.Second))
	}
}

// writeProvenance writes the member "provenance", if c has one.
func (w *contextWriter) writeProvenance(c *turnlog.Context) (written bool) {
	provenance := msgpack.Record(c.Metadata).Record(ctxmeta.Provenance)
	if provenance == nil {
		return false
	}
	out := w.out
	out.key("provenance").open("{")
	var values [len(ctxmeta.ProvenanceKeys)]msgpack.Reader
	provenance.Pick(ctxmeta.ProvenanceKeys[:], values[:])
	for i, key := range ctxmeta.ProvenanceKeys {
		switch value := values[i].Raw(); {
		case key == ctxmeta.ParentContext:
			out.key(key.Name).idOrNull(cmp.Or(uint64(c.Parent), ctxmeta.Parent(c.Metadata)))
		case key == ctxmeta.RootContext:
			out.key(key.Name).idOrNull(ctxmeta.Root(c.Metadata, uint64(c.Parent)))
		case key == ctxmeta.ClientAddress && value == nil:
			out.key(key.Name).textOrNull(w.address(c.Session))
		case key == ctxmeta.Environment:
			writeValue(out.key("env"), value)
		default:
			writeValue(out.key(key.Name), value)
		}
	}
	out.close("}")
	return true
}

// writeValue writes null for a value that is absent, or too deep.
func writeValue(out *reply, value []byte) {
	r := msgpack.NewReader(value)
	if kind := r.Peek().Kind; (kind == msgpack.Map || kind == msgpack.Array) && msgpack.Validate(value) != nil {
		out.null()
		return
	}
	out.Value(&r)
}

func (w *contextWriter) address(session turnlog.SessionID) string {
	if w.addresses == nil {
		w.addresses = map[turnlog.SessionID]string{}
		for _, client := range w.store.Clients() {
			w.addresses[client.Session] = client.Addr
		}
	}
	return w.addresses[session]
}

func (w *contextWriter) writeLineage(c *turnlog.Context) error {
	children, err := w.view.Children(w.ctx, c.ID)
	if err != nil {
		return err
	}
	out := w.out
	out.key("lineage").open("{")
	out.key("parent_context_id").idOrNull(uint64(c.Parent))
	out.key("root_context_id").idOrNull(ctxmeta.Root(c.Metadata, uint64(c.Parent)))
	if reason, ok := spawnReason(c); ok {
		out.key("spawn_reason").Text(reason)
	} else {
		out.key("spawn_reason").null()
	}
	out.key("child_context_count").number(uint64(len(children)))
	out.key("child_context_ids").open("[")
	for _, child := range slices.Backward(children) {
		out.next().id(uint64(child))
	}
	out.close("]}")
	return nil
}

func spawnReason(c *turnlog.Context) (reason []byte, ok bool) {
	return msgpack.Record(c.Metadata).Open(ctxmeta.Provenance).Text(ctxmeta.SpawnReason)
}
