// Package cql parses and evaluates CXDB's query language over contexts:
//
//	query      = term { "OR" term }
//	term       = factor { "AND" factor }
//	factor     = "NOT" factor | "(" query ")" | comparison
//	comparison = field operator value | field [ "NOT" ] "IN" "(" value { "," value } ")"
//
// A query compiles to a tree of predicates that read a context's raw metadata
// only as far as they need to, and to a [Plan] that finds its matches in an index.
package cql

import (
	"fmt"
	"strings"
	"time"
	"unicode/utf8"
)

// The limits of a query. Its cost may be paid once for each context in the store.
const (
	maxLength      = 16 << 10
	maxDepth       = 64
	maxComparisons = 128
)

// A Subject is a context, as far as a query can see it.
type Subject struct {
	ID                   uint64
	Parent               uint64 // 0 if none
	Depth                uint32
	Created, Updated     time.Time
	Name                 string
	Tag                  string // stands in for a client tag missing from Metadata
	Metadata, Attributes []byte
	Live                 bool
}

// A Query is a compiled query, safe for concurrent use.
type Query struct {
	match predicate
	plan  Plan
}

type predicate func(*Subject) bool

// Parse compiles a query. Relative dates count back from now. Every error is
// an *Error.
func Parse(text string, now time.Time) (*Query, error) {
	p := parser{text: text, now: now}
	query, err := p.parse()
	if err != nil {
		return nil, err
	}
	return &query, nil
}

// Match reports whether the query selects s.
func (q *Query) Match(s *Subject) bool { return q.match(s) }

// Plan says where an index has the contexts that the query may select.
func (q *Query) Plan() Plan { return q.plan }

// An ErrorKind is the class of a faulty query, as CXDB names it.
type ErrorKind string

// The kinds of error.
const (
	SyntaxError     ErrorKind = "SyntaxError"
	UnknownField    ErrorKind = "UnknownField"
	InvalidOperator ErrorKind = "InvalidOperator"
	InvalidValue    ErrorKind = "InvalidValue"
)

// An Error says what is wrong with a query, and where.
type Error struct {
	Kind     ErrorKind
	Message  string
	Field    string // empty unless the error concerns one
	Position Position
}

func (e *Error) Error() string {
	return fmt.Sprintf("%s (line %d, column %d)", e.Message, e.Position.Line, e.Position.Column)
}

// A Position is a place in a query.
type Position struct {
	Line   int `json:"line"`   // from 1
	Column int `json:"column"` // in characters, from 1
	Offset int `json:"offset"` // in bytes, from 0
}

func position(text string, offset int) Position {
	before := text[:offset]
	line := before[strings.LastIndexByte(before, '\n')+1:]
	return Position{Line: 1 + strings.Count(before, "\n"), Column: 1 + utf8.RuneCountInString(line), Offset: offset}
}
