package cql

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/msgpack"
)

type field struct {
	name    string
	compile compiler
	plan    func(comparison) Plan // nil if no index has the field
}

type compiler func(*parser, comparison) (predicate, error)

// anyKey stands for the path in the name of a field that takes one.
const anyKey = "KEY"

var fields = []field{
	{"id", number(func(s *Subject) (uint64, bool) { return s.ID, true }), planIDs},
	{"tag", compileTag, planText(Terms, tagTerm)},
	{"title", metadataText(func(m msgpack.Record, test *textTest) bool { return test.entry(m, ctxmeta.Title) }), nil},
	{"label", metadataText(anyLabel), planText(Terms, labelTerm)},
	{"user", provenanceText(ctxmeta.OnBehalfOf), planText(Terms, userTerm)},
	{"service", provenanceText(ctxmeta.ServiceName), nil},
	{"host", provenanceText(ctxmeta.HostName), nil},
	{"trace_id", provenanceText(ctxmeta.TraceID), nil},
	{"parent", number(func(s *Subject) (uint64, bool) { return s.Parent, s.Parent != 0 }), nil},
	{"root", number(func(s *Subject) (uint64, bool) {
		root := ctxmeta.Root(s.Metadata, s.Parent)
		return root, root != 0
	}), nil},
	{"created", date(func(s *Subject) time.Time { return s.Created }), nil},
	{"depth", number(func(s *Subject) (uint64, bool) { return uint64(s.Depth), true }), nil},
	{"is_live", compileLive, nil},
	{"name", compileName, planText(Names, "")},
	{"updated", date(func(s *Subject) time.Time { return s.Updated }), nil},
	{"attributes." + anyKey, compileAttribute, planAttribute},
}

func fieldNames() string {
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.name
	}
	return strings.Join(names, ", ")
}

func (p *parser) wrongOperator(c comparison, allowed string) error {
	return p.fieldError(c, c.operator, InvalidOperator, "%s cannot be compared with %s. It takes %s", c.field.text, c.operator.text, allowed)
}

func (p *parser) wrongValue(c comparison, value token, wanted string) error {
	return p.fieldError(c, value, InvalidValue, "%s takes %s, not %.80q", c.field.text, wanted, value.text)
}

// number compiles comparisons with a field that may be absent.
func number(read func(*Subject) (n uint64, ok bool)) compiler {
	return func(p *parser, c comparison) (predicate, error) {
		values := make([]uint64, len(c.values))
		for i, value := range c.values {
			var err error
			if values[i], err = strconv.ParseUint(value.text, 10, 64); err != nil {
				return nil, p.wrongValue(c, value, "a whole number from 0 to 2^64-1")
			}
		}
		test, err := ordering(p, c, values)
		return func(s *Subject) bool {
			n, ok := read(s)
			return ok && test(n)
		}, err
	}
}

func ordering[N int64 | uint64](p *parser, c comparison, values []N) (func(N) bool, error) {
	switch bound := values[0]; c.operator.text {
	case "=":
		slices.Sort(values)
		return func(n N) bool {
			_, found := slices.BinarySearch(values, n)
			return found
		}, nil
	case "<":
		return func(n N) bool { return n < bound }, nil
	case "<=":
		return func(n N) bool { return n <= bound }, nil
	case ">":
		return func(n N) bool { return n > bound }, nil
	case ">=":
		return func(n N) bool { return n >= bound }, nil
	default:
		return nil, p.wrongOperator(c, "=, !=, <, <=, >, >= and IN")
	}
}

func date(read func(*Subject) time.Time) compiler {
	const day = 24 * time.Hour
	return func(p *parser, c comparison) (predicate, error) {
		instants := make([]int64, len(c.values))
		wholeDays := map[int64]bool{}
		for i, value := range c.values {
			at, ok := parseDate(value.text, p.now)
			if !ok {
				return nil, p.wrongValue(c, value, `a date such as "2026-01-31", "2026-01-31T09:00:00Z", "-30m", "-24h" or "-7d"`)
			}
			instants[i] = at.UnixMilli()
			// Nobody who asks for a day means its first millisecond alone.
			if _, err := time.Parse(time.DateOnly, value.text); err == nil && c.operator.text == "=" {
				wholeDays[instants[i]] = true
			}
		}
		test, err := ordering(p, c, instants)
		return func(s *Subject) bool {
			at := read(s)
			return test(at.UnixMilli()) || len(wholeDays) > 0 && wholeDays[at.Truncate(day).UnixMilli()]
		}, err
	}
}

var unitSeconds = map[byte]int64{'m': 60, 'h': 60 * 60, 'd': 24 * 60 * 60}

func parseDate(text string, now time.Time) (at time.Time, ok bool) {
	if ago, relative := strings.CutPrefix(text, "-"); relative && ago != "" {
		count, err := strconv.ParseUint(ago[:len(ago)-1], 10, 32)
		unit := unitSeconds[ago[len(ago)-1]]
		return time.UnixMilli(now.UnixMilli() - 1000*unit*int64(count)), err == nil && unit != 0
	}
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if at, err := time.Parse(layout, text); err == nil {
			return at, true
		}
	}
	// A shorter number is more likely a year or Unix seconds.
	milliseconds, err := strconv.ParseInt(text, 10, 64)
	return time.UnixMilli(milliseconds), err == nil && (len(text) > 11 || milliseconds == 0)
}

func compileLive(p *parser, c comparison) (predicate, error) {
	if c.operator.text != "=" {
		return nil, p.wrongOperator(c, "= and !=")
	}
	var live, idle bool
	for _, value := range c.values {
		wanted, err := strconv.ParseBool(strings.ToLower(value.text))
		if err != nil {
			return nil, p.wrongValue(c, value, "true or false")
		}
		live, idle = live || wanted, idle || !wanted
	}
	return func(s *Subject) bool { return s.Live && live || !s.Live && idle }, nil
}
