package cql

import (
	"bytes"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/msgpack"
)

// A textTest is an operator on text, with its right-hand side.
type textTest struct {
	value        []byte
	set          map[string]bool // in place of value, for a list
	prefix, fold bool
	initials     []byte // the first byte of value, in each of its cases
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
		value:    []byte(c.values[0].text),
		initials: initials(c.values[0].text),
		prefix:   strings.Contains(c.operator.text, "^"),
		fold:     strings.Contains(c.operator.text, "~"),
	}, nil
}

func (t *textTest) holds(text []byte) bool {
	switch {
	case t.set != nil:
		return t.set[string(text)]
	case t.fold && t.prefix:
		return hasPrefixFold(text, t.value)
	case t.fold:
		return bytes.EqualFold(text, t.value)
	case t.prefix:
		return bytes.HasPrefix(text, t.value)
	default:
		return bytes.Equal(text, t.value)
	}
}

// mayHold rules out most contexts by a scan of their metadata's bytes, which is
// many times quicker than a walk through its entries.
func (t *textTest) mayHold(metadata []byte) bool {
	if !t.fold || len(t.value) == 0 {
		return bytes.Contains(metadata, t.value)
	}
	for _, initial := range t.initials {
		rest := metadata
		for i := bytes.IndexByte(rest, initial); i >= 0; i = bytes.IndexByte(rest, initial) {
			if hasPrefixFold(rest[i:], t.value) {
				return true
			}
			rest = rest[i+1:]
		}
	}
	return false
}

func initials(text string) []byte {
	first, _ := utf8.DecodeRuneInString(text)
	found := []byte{string(first)[0]}
	for r := unicode.SimpleFold(first); r != first; r = unicode.SimpleFold(r) {
		found = append(found, string(r)[0])
	}
	return slices.Compact(found)
}

// hasPrefixFold goes by characters, since a letter's cases can differ in width.
func hasPrefixFold(text, prefix []byte) bool {
	for len(prefix) > 0 && len(text) > 0 {
		if a, b := text[0], prefix[0]; a|b < utf8.RuneSelf && a|0x20 != b|0x20 {
			return false
		}
		_, n := utf8.DecodeRune(text)
		_, m := utf8.DecodeRune(prefix)
		if !bytes.EqualFold(text[:n], prefix[:m]) {
			return false
		}
		text, prefix = text[n:], prefix[m:]
	}
	return len(prefix) == 0
}

func (t *textTest) entry(m msgpack.Record, key msgpack.Key) bool {
	text, ok := m.Text(key)
	return ok && t.holds(text)
}

func metadataText(match func(msgpack.Record, *textTest) bool) compiler {
	return func(p *parser, c comparison) (predicate, error) {
		test, err := p.textTest(c)
		return func(s *Subject) bool { return test.mayHold(s.Metadata) && match(s.Metadata, test) }, err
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
		tag := ctxmeta.Tag(s.Metadata, s.Tag)
		return len(tag) > 0 && test.holds(tag)
	}, err
}

func compileName(p *parser, c comparison) (predicate, error) {
	test, err := p.textTest(c)
	return func(s *Subject) bool { return s.Name != "" && test.holds([]byte(s.Name)) }, err
}
