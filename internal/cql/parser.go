package cql

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

type parser struct {
	text        string
	now         time.Time
	tokens      []token // those not yet consumed
	comparisons int
}

// A comparison is a leaf of the query. != and IN are both reduced to =.
type comparison struct {
	field, operator token
	values          []token // it holds if it holds for any of them
}

func (p *parser) parse() (predicate, error) {
	if len(p.text) > maxLength {
		return nil, p.errorAt(token{}, SyntaxError, "The query is longer than %d bytes", maxLength)
	}
	if err := p.tokenize(); err != nil {
		return nil, err
	}
	match, err := p.query(0)
	if err == nil && p.tokens[0].kind != end {
		return nil, p.expected("AND, OR or the end of the query")
	}
	return match, err
}

func (p *parser) query(depth int) (predicate, error) {
	return p.sequence("OR", true, func() (predicate, error) {
		return p.sequence("AND", false, func() (predicate, error) { return p.factor(depth) })
	})
}

// sequence parses operands joined by keyword. The first operand to give the
// decisive answer settles the whole.
func (p *parser) sequence(keyword string, decisive bool, operand func() (predicate, error)) (predicate, error) {
	var operands []predicate
	for more := true; more; more = p.accept(keyword) {
		match, err := operand()
		if err != nil {
			return nil, err
		}
		operands = append(operands, match)
	}
	if len(operands) == 1 {
		return operands[0], nil
	}
	return func(s *Subject) bool {
		for _, match := range operands {
			if match(s) == decisive {
				return decisive
			}
		}
		return !decisive
	}, nil
}

func (p *parser) factor(depth int) (predicate, error) {
	switch {
	case depth > maxDepth:
		return nil, p.errorAt(p.tokens[0], SyntaxError, "The query is nested deeper than %d levels", maxDepth)
	case p.accept("NOT"):
		match, err := p.factor(depth + 1)
		return not(match), err
	case p.accept("("):
		match, err := p.query(depth + 1)
		if err == nil && !p.accept(")") {
			return nil, p.expected("')'")
		}
		return match, err
	default:
		return p.comparison()
	}
}

func not(match predicate) predicate {
	return func(s *Subject) bool { return !match(s) }
}

func (p *parser) comparison() (predicate, error) {
	if p.tokens[0].kind != word {
		return nil, p.expected("field name")
	}
	c := comparison{field: p.take()}
	if p.comparisons++; p.comparisons > maxComparisons {
		return nil, p.errorAt(c.field, SyntaxError, "The query has more than %d comparisons; IN takes a list", maxComparisons)
	}
	index := slices.IndexFunc(fields, func(f field) bool { return strings.EqualFold(f.name, c.field.text) })
	if index < 0 {
		return nil, p.fieldError(c, c.field, UnknownField, "Unknown field '%s'. Valid fields: %s", c.field.text, fieldNames())
	}
	negated, err := p.operands(&c)
	if err != nil {
		return nil, err
	}
	match, err := fields[index].compile(p, c)
	if negated {
		match = not(match)
	}
	return match, err
}

// operands reads what follows the field's name into c.
func (p *parser) operands(c *comparison) (negated bool, err error) {
	c.operator = p.tokens[0]
	negated = p.accept("NOT")
	switch {
	case p.accept("IN"):
		c.operator.text = "="
		return negated, p.list(c)
	case negated:
		return false, p.expected("IN")
	case c.operator.kind != symbol || strings.ContainsAny(c.operator.text, "(),"):
		return false, p.expected("operator")
	}
	if negated = p.take().text == "!="; negated {
		c.operator.text = "="
	}
	return negated, p.value(c)
}

func (p *parser) list(c *comparison) error {
	if !p.accept("(") {
		return p.expected("'(' after IN")
	}
	for more := true; more; more = p.accept(",") {
		if err := p.value(c); err != nil {
			return err
		}
	}
	if !p.accept(")") {
		return p.expected("',' or ')'")
	}
	return nil
}

func (p *parser) value(c *comparison) error {
	if kind := p.tokens[0].kind; kind != word && kind != quoted {
		return p.expected("value")
	}
	c.values = append(c.values, p.take())
	return nil
}

func (p *parser) take() token {
	next := p.tokens[0]
	p.tokens = p.tokens[1:]
	return next
}

// accept consumes the next token if it is this keyword or symbol.
func (p *parser) accept(text string) bool {
	if next := p.tokens[0]; next.kind == quoted || !strings.EqualFold(next.text, text) {
		return false
	}
	p.take()
	return true
}

func (p *parser) expected(what string) error {
	return p.errorAt(p.tokens[0], SyntaxError, "Expected %s", what)
}

func (p *parser) errorAt(at token, kind ErrorKind, format string, args ...any) error {
	return p.fieldError(comparison{}, at, kind, format, args...)
}

func (p *parser) fieldError(c comparison, at token, kind ErrorKind, format string, args ...any) error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...), Field: c.field.text, Position: position(p.text, at.offset)}
}
