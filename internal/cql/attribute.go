package cql

import (
	"strings"

	"github.com/cxstore/cxstore/internal/attributes"
)

// compileAttribute holds if any value at the path does. A value in quotes meets
// only strings, and a bare one only numbers or booleans.
func compileAttribute(p *parser, c comparison) (predicate, error) {
	test, err := p.valueTest(c)
	return func(s *Subject) bool {
		for path, value := range attributes.Values(s.Attributes) {
			if path == c.path && test(value) {
				return true
			}
		}
		return false
	}, err
}

func (p *parser) valueTest(c comparison) (func(attributes.Value) bool, error) {
	operator := c.operator.text
	if strings.ContainsAny(operator, "^~") {
		test, err := p.textTest(c)
		return func(v attributes.Value) bool { return v.Kind == attributes.Text && test.holds([]byte(v.Text)) }, err
	}
	wanted := make(map[attributes.Value]bool)
	for _, written := range c.values {
		value, ok := attributeValue(written)
		if !ok {
			return nil, p.wrongValue(c, written, "text in quotes, a number, true or false")
		}
		wanted[value] = true
	}
	if operator == "=" {
		return func(v attributes.Value) bool { return wanted[v] }, nil
	}
	bound, _ := attributeValue(c.values[0])
	inOrder, err := ordering(p, c, []int64{0})
	return func(v attributes.Value) bool { return v.Kind == bound.Kind && inOrder(int64(v.Compare(bound))) }, err
}

func attributeValue(written token) (attributes.Value, bool) {
	if written.kind == quoted {
		return attributes.Value{Kind: attributes.Text, Text: written.text}, true
	}
	return attributes.ParseBare(strings.ToLower(written.text))
}
