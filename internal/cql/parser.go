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
	path            string  // of an attribute
	values          []token // it holds if it holds for any of them
}

func (p *parser) parse() (Query, error) {
	if len(p.text) > maxLength {
		return Query{}, p.errorAt(token{}, SyntaxError, "The query is longer than %d bytes", maxLength)
	}
	if err := p.tokenize(); err != nil {
		return Query{}, err
	}
	query, err := p.query(0)
	if err == nil && p.tokens[0].kind != end {
		return Query{}, p.expected("AND, OR or the end of the query")
	}
	return query, err
}

func (p *parser) query(depth int) (Query, error) {
	return p.sequence("OR", true, unite, func() (Query, error) {
		return p.sequence("AND", false, Intersect, func() (Query, error) { return p.factor(depth) })
	})
}

// sequence parses operands joined by keyword. The first operand to give the
// decisive answer settles the whole.
func (p *parser) sequence(keyword string, decisive bool, join func([]Plan) Plan, operand func() (Query, error)) (Query, error) {
	var matches []predicate
	var plans []Plan
	for more := true; more; more = p.accept(keyword) {
		query, err := operand()
		if err != nil {
			return Query{}, err
		}
		matches, plans = append(matches, query.match), append(plans, query.plan)
	}
	if len(matches) == 1 {
		return Query{matches[0], plans[0]}, nil
	}
	return Query{func(s *Subject) bool {
		for _, match := range matches {
			if match(s) == decisive {
				return decisive
			}
		}
		return !decisive
	}, join(plans)}, nil
}

func (p *parser) factor(depth int) (Query, error) {
	switch {
	case depth > maxDepth:
		return Query{}, p.errorAt(p.tokens[0], SyntaxError, "The query is nested deeper than %d levels", maxDepth)
	case p.accept("NOT"):
		query, err := p.factor(depth + 1)
		return not(query), err
	case p.accept("("):
		query, err := p.query(depth + 1)
		if err == nil && !p.accept(")") {
			return Query{}, p.expected("')'")
		}
		return query, err
	default:
		return p.comparison()
	}
}

func not(query Query) Query {
	return Query{match: func(s *Subject) bool { return !query.match(s) }}
}

func (p *parser) comparison() (Query, error) {
	if p.tokens[0].kind != word {
		return Query{}, p.expected("field name")
	}
	c := comparison{field: p.take()}
	if p.comparisons++; p.comparisons > maxComparisons {
		return Query{}, p.errorAt(c.field, SyntaxError, "The query has more than %d comparisons; IN takes a list", maxComparisons)
	}
	f, err := p.field(&c)
	if err != nil {
		return Query{}, err
	}
	negated, err := p.operands(&c)
	if err != nil {
		return Query{}, err
	}
	var query Query
	if query.match, err = f.compile(p, c); err == nil && f.plan != nil {
		query.plan = f.plan(c)
	}
	if negated {
		query = not(query)
	}
	return query, err
}

// field finds what c names. A key that is not a plain word follows its dot in quotes.
func (p *parser) field(c *comparison) (field, error) {
	name, path, dotted := strings.Cut(c.field.text, ".")
	if dotted {
		name += "." + anyKey
		if c.path = path; strings.HasSuffix(c.field.text, ".") && p.tokens[0].kind == quoted {
			c.path += p.take().text
		}
	}
	index := slices.IndexFunc(fields, func(f field) bool { return strings.EqualFold(f.name, name) })
	if index < 0 {
		return field{}, p.fieldError(*c, c.field, UnknownField, "Unknown field '%s'. Valid fields: %s", c.field.text, fieldNames())
	}
	return fields[index], nil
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
