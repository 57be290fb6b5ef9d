package registry

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/cxstore/cxstore/internal/msgpack"
)

// EnumStyle says how the value of an enum appears in JSON.
type EnumStyle uint8

// The ways to show an enum.
const (
	EnumLabel EnumStyle = iota
	EnumNumber
	EnumBoth
)

// A Projector writes payloads as JSON with named fields, in constant memory.
// A value that does not have its field's type is shown as what it is.
type Projector struct {
	*msgpack.JSONWriter
	Registry  *Registry
	Enums     EnumStyle
	UnixTimes bool // milliseconds in place of RFC 3339
	// NestedUnknown shows the undeclared keys of nested types, under "_unknown".
	NestedUnknown bool
}

// Projectable says why a payload cannot be shown as version, which may be nil.
// Only a payload that passes may be given to a Projector.
func Projectable(payload []byte, version *Version) error {
	if err := msgpack.Validate(payload); err != nil {
		return err
	}
	if r := msgpack.NewReader(payload); version != nil && r.Next().Kind != msgpack.Map {
		return fmt.Errorf("the payload is not a map, as one of type %s must be", version.Type)
	}
	return nil
}

// Data writes a payload's declared fields, or all of it if version is nil.
func (p *Projector) Data(payload []byte, version *Version) {
	r := msgpack.NewReader(payload)
	p.record(&r, version, false)
}

// Unknown writes an object of the entries that Data leaves out.
func (p *Projector) Unknown(payload []byte, version *Version) {
	p.unknown(msgpack.NewReader(payload), version)
}

// field finds what a key, which is a tag or a name, stands for.
func (v *Version) field(key msgpack.Token) (Field, bool) {
	tag, ok := key.Tag()
	if !ok && key.Kind == msgpack.String {
		tag, ok = v.names[string(key.Bytes())]
	}
	field, declared := v.Fields[tag]
	return field, ok && declared
}

func (p *Projector) record(r *msgpack.Reader, version *Version, withUnknown bool) {
	if version == nil || r.Peek().Kind != msgpack.Map {
		p.Value(r)
		return
	}
	start := *r
	entries, written := r.Next().Len(), 0
	p.Literal("{")
	for range entries {
		field, declared := version.field(r.Scalar())
		if !declared {
			r.Skip()
			continue
		}
		p.Comma(written)
		p.Text([]byte(field.Name))
		p.Literal(":")
		p.field(r, field)
		written++
	}
	if withUnknown && written < entries {
		p.Comma(written)
		p.Literal(`"_unknown":`)
		p.unknown(start, version)
	}
	p.Literal("}")
}

func (p *Projector) unknown(r msgpack.Reader, version *Version) {
	written := 0
	p.Literal("{")
	for range r.Next().Len() {
		if _, declared := version.field(r.Peek()); declared {
			r.Skip()
			r.Skip()
			continue
		}
		p.Comma(written)
		p.Key(&r)
		p.Value(&r)
		written++
	}
	p.Literal("}")
}

func (p *Projector) field(r *msgpack.Reader, field Field) {
	switch kind, class := r.Peek().Kind, field.class(); {
	case kind == msgpack.Uint || kind == msgpack.Int:
		p.integer(r.Next(), field)
	case class == record:
		p.record(r, p.Registry.Latest(field.Ref), p.NestedUnknown)
	case class == array && kind == msgpack.Array:
		p.Literal("[")
		for i := range r.Next().Len() {
			p.Comma(i)
			p.field(r, field.element())
		}
		p.Literal("]")
	default:
		p.Value(r)
	}
}

func (p *Projector) integer(token msgpack.Token, field Field) {
	switch class := field.class(); {
	case field.Enum != "":
		p.enum(token, p.Registry.enums[field.Enum])
	case class == instant:
		p.instant(token)
	case class == signed || class == unsigned:
		p.Integer(token, p.QuoteIntegers && strings.HasSuffix(field.Type, "64"))
	default:
		p.Scalar(token)
	}
}

func (p *Projector) enum(token msgpack.Token, labels map[string]string) {
	number := strconv.FormatUint(token.Uint(), 10)
	if token.Kind == msgpack.Int {
		number = strconv.FormatInt(token.Int(), 10)
	}
	switch label, ok := labels[number]; {
	case !ok || p.Enums == EnumNumber:
		p.Literal(number)
	case p.Enums == EnumBoth:
		p.Literal(`{"label":`)
		p.Text([]byte(label))
		p.Literal(`,"value":` + number + "}")
	default:
		p.Text([]byte(label))
	}
}

func (p *Projector) instant(token msgpack.Token) {
	at := time.UnixMilli(token.Int()).UTC()
	overflows := token.Kind == msgpack.Uint && token.Int() < 0
	if p.UnixTimes || overflows || at.Year() < 0 || at.Year() > 9999 {
		p.Integer(token, false)
		return
	}
	layout := `"2006-01-02T15:04:05.000-07:00"`
	if at.Nanosecond() == 0 {
		layout = `"2006-01-02T15:04:05-07:00"`
	}
	p.Encoded(at.AppendFormat(p.Out.AvailableBuffer(), layout))
}
