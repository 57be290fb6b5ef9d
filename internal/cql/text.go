package cql

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/msgpack"
)

// A textTest is an operator on text, with its right-hand side.
type textTest struct {
	value        []byte
	set          map[string]bool // in place of value, for a list
	prefix, fold bool
}

func (p *parser) textTest(c comparison) (*textTest, error) {
	if strings.ContainsAny(c.operator.text, "<>") {
		return nil, p.wrongOperator(c, "=, !=, ^=, ~=, ^~= and IN")
	}
	set := map[string]bool{}
	for _, value := range c.values {
		if value.kind != quoted {
			return nil, p.fieldError(c, value, InvalidValue, "%s takes text in quotes: %.80q", c.field.text, value.text)
		}
		set[value.text] = true
	}
	if len(set) > 1 {
		return &textTest{set: set}, nil
	}
	return &textTest{
		value:  []byte(c.values[0].text),
		prefix: strings.Contains(c.operator.text, "^"),
		fold:   strings.Contains(c.operator.text, "~"),
	}, nil
}

func (t *textTest) holds(text []byte) bool {
	switch {
	case t.set != nil:
		return t.set[string(text)]
	case t.fold && t.prefix:
		return bytes.EqualFold(firstRunes(text, utf8.RuneCount(t.value)), t.value)
	case t.fold:
		return bytes.EqualFold(text, t.value)
	case t.prefix:
		return bytes.HasPrefix(text, t.value)
	default:
		return bytes.Equal(text, t.value)
	}
}

// firstRunes counts characters, since a letter's cases can differ in width.
func firstRunes(text []byte, count int) []byte {
	end := 0
	for ; count > 0 && end < len(text); count-- {
		_, size := utf8.DecodeRune(text[end:])
		end += size
	}
	return text[:end]
}

func (t *textTest) entry(m msgpack.Record, key msgpack.Key) bool {
	text, ok := m.Text(key)
	return ok && t.holds(text)
}

func metadataText(match func(msgpack.Record, *textTest) bool) compiler {
	return func(p *parser, c comparison) (predicate, error) {
		test, err := p.textTest(c)
		return func(s *Subject) bool {
			// Scanning the bytes is many times quicker than walking the entries,
			// and rules out most contexts.
			return (test.fold || bytes.Contains(s.Metadata, test.value)) && match(s.Metadata, test)
		}, err
	}
}

func provenanceText(key msgpack.Key) compiler {
	return metadataText(func(m msgpack.Record, test *textTest) bool { return test.entry(m.Open(ctxmeta.Provenance), key) })
}

func anyLabel(m msgpack.Record, test *textTest) bool {
	labels, _ := m.Texts(ctxmeta.Labels)
	for label := range labels.All {
		if test.holds(label) {
			return true
		}
	}
	return false
}

func compileTag(p *parser, c comparison) (predicate, error) {
	test, err := p.textTest(c)
	return func(s *Subject) bool {
		if tag, _ := msgpack.Record(s.Metadata).Text(ctxmeta.ClientTag); len(tag) > 0 {
			return test.holds(tag)
		}
		return s.Tag != "" && test.holds([]byte(s.Tag))
	}, err
}
