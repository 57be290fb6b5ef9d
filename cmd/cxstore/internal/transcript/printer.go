package transcript

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/internal/wire"
)

// indent sets users' text apart, so that it cannot pass for a heading.
const indent = "    "

// Printer prints events for a person at a terminal.
type Printer struct {
	Out         io.Writer
	ShowContext bool

	open    *openStream // whose text the cursor is in
	headSet bool        // the last event has told of a moved head already
}

// openStream is a stream that is being printed.
type openStream struct {
	id       uint64
	context  client.ContextID
	next     int    // the offset of the chunk that is due
	held     []byte // the start of a character, or of a CRLF, that the next chunk completes
	midLine  bool
	complete bool   // nothing is missing from text
	text     []byte // as printed
}

// maxRemembered bounds the streamed text that is kept to save printing it twice.
const maxRemembered = 1 << 20

// Print prints one event.
func (p *Printer) Print(event client.Event) error {
	var out bytes.Buffer
	switch event := event.(type) {
	case client.Turn:
		p.turn(&out, event)
	case client.HeadMoved:
		p.headMoved(&out, event)
	case client.HeadSet:
		p.closeStream(&out)
		if event.Turn == 0 {
			fmt.Fprintf(&out, "context %d  emptied\n\n", event.Context)
		} else {
			fmt.Fprintf(&out, "context %d  head set to turn %d, depth %d\n\n", event.Context, event.Turn, event.Depth)
		}
	case client.Changed:
		p.changed(&out, event.Info)
	case client.Chunk:
		p.chunk(&out, event)
	case client.Deleted:
		p.deleted(&out, event)
	case client.Discarded:
		p.discarded(&out, event)
	case client.Redacted:
		p.redacted(&out, event)
	}
	_, p.headSet = event.(client.HeadSet)
	_, err := out.WriteTo(p.Out)
	return err
}

func (p *Printer) headMoved(out *bytes.Buffer, moved client.HeadMoved) {
	p.closeStream(out)
	switch {
	case p.headSet:
	case moved.Ancestor == 0:
		fmt.Fprintf(out, "the head moved from turn %d to a branch with another root\n\n", moved.From)
	default:
		fmt.Fprintf(out, "the head moved from turn %d to another branch, after turn %d\n\n", moved.From, moved.Ancestor)
	}
}

// changed prints the fields that the context has now.
func (p *Printer) changed(out *bytes.Buffer, info client.Info) {
	p.closeStream(out)
	fmt.Fprintf(out, "context %d  changed  version %d\n", info.Context, info.Version)
	for _, field := range [][2]string{
		{"name", info.Name}, {"title", info.Title}, {"labels", strings.Join(info.Labels, ", ")}, {"attributes", string(info.Attributes)},
	} {
		if field[1] != "" {
			fmt.Fprintf(out, "%s%s: %s\n", indent, field[0], printable.Line(field[1]))
		}
	}
	if info.TTL != 0 {
		fmt.Fprintf(out, "%sttl: %s\n", indent, TTL(info.TTL))
	}
	if info.Unlisted {
		fmt.Fprintln(out, indent+"unlisted")
	}
	out.WriteByte('\n')
}

func (p *Printer) turn(out *bytes.Buffer, turn client.Turn) {
	message := describe(turn)
	if s := p.open; s != nil && s.complete && s.context == turn.Context && strings.TrimRight(string(s.text), "\r\n") == message.Text {
		message.Text = "(stored as streamed)"
	}
	p.closeStream(out)
	if p.ShowContext {
		fmt.Fprintf(out, "context %d  ", turn.Context)
	}
	fmt.Fprintf(out, "turn %d", turn.ID)
	if turn.Redacted {
		out.WriteString("  (redacted)")
	}
	if turn.Redacted && turn.Type == client.RedactedType {
		message.Text = "" // the marker says no more
	} else {
		fmt.Fprintf(out, "  %s", printable.Line(message.Role))
	}
	if !turn.Time.IsZero() {
		fmt.Fprintf(out, "  %s", turn.Time.Format(time.DateTime))
	}
	out.WriteByte('\n')
	if writeIndented(out, message.Text, false) {
		out.WriteByte('\n')
	}
	out.WriteByte('\n')
}

func (p *Printer) chunk(out *bytes.Buffer, chunk client.Chunk) {
	if chunk.Done {
		if chunk.Turn == 0 {
			p.closeStream(out)
			fmt.Fprintf(out, "context %d  stream abandoned\n\n", chunk.Context)
		}
		return
	}
	if len(chunk.Data) == 0 {
		return
	}
	if p.open == nil || p.open.id != chunk.Stream || p.open.next != chunk.Offset {
		p.closeStream(out)
		p.open = &openStream{id: chunk.Stream, context: chunk.Context, complete: chunk.Offset == 0}
		fmt.Fprintf(out, "context %d  streaming", chunk.Context)
		if chunk.Offset > 0 {
			fmt.Fprintf(out, ", from byte %d", chunk.Offset)
		}
		out.WriteByte('\n')
	}
	s := p.open
	s.next = chunk.Offset + len(chunk.Data)
	if s.complete = s.complete && s.next <= maxRemembered; s.complete {
		s.text = append(s.text, chunk.Data...)
	}
	s.held = append(s.held, chunk.Data...)
	ready := wholeLen(s.held)
	s.midLine = writeIndented(out, string(s.held[:ready]), s.midLine)
	s.held = s.held[ready:]
}

func (p *Printer) closeStream(out *bytes.Buffer) {
	if p.open == nil {
		return
	}
	if writeIndented(out, string(p.open.held), p.open.midLine) {
		out.WriteByte('\n')
	}
	out.WriteByte('\n')
	p.open = nil
}

// wholeLen returns how much of data can be printed without seeing what follows.
func wholeLen(data []byte) int {
	for i := len(data) - 1; i >= max(0, len(data)-utf8.UTFMax); i-- {
		if utf8.RuneStart(data[i]) && !utf8.FullRune(data[i:]) {
			return i
		}
	}
	return len(bytes.TrimSuffix(data, []byte("\r")))
}

// writeIndented writes users' text, and reports whether it leaves the cursor within a line.
func writeIndented(out *bytes.Buffer, text string, midLine bool) bool {
	for line := range strings.Lines(printable.Text(text)) {
		if !midLine && line != "\n" {
			out.WriteString(indent)
		}
		out.WriteString(line)
		midLine = !strings.HasSuffix(line, "\n")
	}
	return midLine
}

// describe returns the most readable form of a turn: a message, JSON, plain text, or only its size.
func describe(turn client.Turn) Message {
	if message, ok := readItem(turn); ok {
		return message
	}
	label := fmt.Sprintf("%s v%d", turn.Type, turn.TypeVersion)
	if holdsJSON(turn) {
		if said, ok := describeJSON(turn.Type, turn.Payload); ok {
			return Message{cmp.Or(said.Role, label), said.Text}
		}
		return Message{label, readable(turn.Payload)}
	}
	if data := decode(turn); data != nil {
		return Message{label, string(data)}
	}
	if utf8.Valid(turn.Payload) && bytes.IndexByte(turn.Payload, 0) < 0 {
		return Message{label, string(turn.Payload)}
	}
	return Message{label, fmt.Sprintf("(%d bytes of binary data)", len(turn.Payload))}
}

// decode returns a msgpack payload as JSON, or nil.
func decode(turn client.Turn) []byte {
	if turn.Encoding != wire.EncodingMsgpack {
		return nil
	}
	data, err := msgpack.ToJSON(turn.Payload)
	if err != nil {
		return nil
	}
	return data
}
