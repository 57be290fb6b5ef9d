package httpapi

import (
	"bufio"
	"bytes"
	"errors"

	"github.com/cxstore/cxstore/internal/message"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/registry"
	"github.com/cxstore/cxstore/turnlog"
)

// maxProjected bounds the JSON that a MessagePack payload may become to be read as a message.
const maxProjected = 16 << 20

// messageMemory is about the most that reading these turns as messages holds, one at a time:
// a copy of the payload, its texts unescaped, and one of them on its way out.
func messageMemory(turns []turnlog.Turn) int {
	largest := 0
	for i := range turns {
		largest = max(largest, int(turns[i].Payload.Size))
	}
	return 3 * largest
}

// writeReading writes what include_message adds to a turn. The payload is nil if it was not read.
func (w *turnWriter) writeReading(turn *turnlog.Turn, payload []byte) {
	if !w.messages {
		return
	}
	var stored []byte
	if holdsJSON(turn, payload) {
		stored = payload
	}
	if message.IsBookkeeping(turn.Type, stored) {
		w.out.key("bookkeeping").flag(true)
		return
	}
	if stored == nil {
		stored = w.projected(turn, payload)
	}
	if m, ok := message.Read(turn.Type, stored); ok {
		writeMessage(w.out.key("message"), m)
	}
}

// projected returns a MessagePack payload as JSON with its fields' names, or nil.
func (w *turnWriter) projected(turn *turnlog.Turn, payload []byte) []byte {
	version := w.versionOf(turn)
	if len(payload) > maxProjected || registry.Projectable(payload, version) != nil {
		return nil
	}
	var text projection
	projector := w.projector
	projector.JSONWriter = &msgpack.JSONWriter{Out: bufio.NewWriter(&text)}
	projector.Data(payload, version)
	if projector.Out.Flush() != nil {
		return nil
	}
	return text.buffer.Bytes()
}

// A projection takes up to maxProjected bytes.
type projection struct{ buffer bytes.Buffer }

func (p *projection) Write(data []byte) (int, error) {
	if p.buffer.Len()+len(data) > maxProjected {
		return 0, errors.New("too long to be read as a message")
	}
	return p.buffer.Write(data)
}

func writeMessage(out *reply, m message.Message) {
	out.open("{")
	writeIfAny(out, "role", m.Role)
	writeIfAny(out, "name", m.Name)
	out.key("parts").open("[")
	for _, part := range m.Parts {
		writePart(out.next(), part)
	}
	out.close("]")
	if len(m.Rest) > 0 {
		out.key("rest").open("{")
		for _, member := range m.Rest {
			out.next().text(member.Key)
			out.Literal(":")
			out.Verbatim([]byte(member.JSON))
		}
		out.close("}")
	}
	out.close("}")
}

func writePart(out *reply, part message.Part) {
	out.open("{")
	out.key("kind").text(string(part.Kind))
	writeIfAny(out, "role", part.Role)
	writeIfAny(out, "name", part.Name)
	writeIfAny(out, "call_id", part.CallID)
	switch part.Kind {
	case message.Other:
		out.key("value").Verbatim([]byte(part.Text))
	case message.Image:
		writeIfAny(out, "url", part.Text)
	default:
		writeIfAny(out, "text", part.Text)
	}
	if part.Failed {
		out.key("failed").flag(true)
	}
	if len(part.Images) > 0 {
		out.key("images").open("[")
		for _, url := range part.Images {
			out.next().LimitedText([]byte(url))
		}
		out.close("]")
	}
	out.close("}")
}

func writeIfAny(out *reply, key, text string) {
	if text != "" {
		out.key(key).LimitedText([]byte(text))
	}
}
