package turnlog

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/msgpack"
)

// A profile is a context, and the values of its fields under their names in a query.
type profile struct {
	Context
	values map[string][]any
}

func profileOf(x Context) profile {
	p, metadata := profile{x, map[string][]any{}}, msgpack.Record(x.Metadata)
	if tag := ctxmeta.Tag(x.Metadata, x.Tag); len(tag) > 0 {
		p.add("tag", string(tag))
	}
	if x.Name != "" {
		p.add("name", x.Name)
	}
	if title, ok := metadata.Text(ctxmeta.Title); ok {
		p.add("title", string(title))
	}
	if user, ok := metadata.Record(ctxmeta.Provenance).Text(ctxmeta.OnBehalfOf); ok {
		p.add("user", string(user))
	}
	labels, _ := metadata.Texts(ctxmeta.Labels)
	for label := range labels.All {
		p.add("label", string(label))
	}
	if x.Attributes != nil {
		p.add("attributes", decoded(x.Attributes))
	}
	return p
}

func (p profile) add(field string, value any) {
	switch value := value.(type) {
	case map[string]any:
		for key, member := range value {
			p.add(field+"."+key, member)
		}
	case []any:
		for _, element := range value {
			p.add(field, element)
		}
	default:
		p.values[field] = append(p.values[field], value)
	}
}

func (p profile) has(field string, value any) bool { return slices.Contains(p.values[field], value) }

func decoded(text []byte) any {
	var value any
	return *must(&value, json.Unmarshal(text, &value))
}

// A query is CQL, and what it means, worked out without package cql.
type query struct {
	text  string
	holds func(profile) bool
}

func evenSession(id SessionID) bool { return id%2 == 0 }

func (d dice) randomQuery(levels int) query {
	if levels == 0 || d.chance(2) {
		return d.randomComparison()
	}
	a, b := d.randomQuery(levels-1), d.randomQuery(levels-1)
	and := query{"(" + a.text + " AND " + b.text + ")", func(p profile) bool { return a.holds(p) && b.holds(p) }}
	or := query{"(" + a.text + " OR " + b.text + ")", func(p profile) bool { return a.holds(p) || b.holds(p) }}
	return oneOf(d.random, and, and, or, or, query{"NOT " + a.text, func(p profile) bool { return !a.holds(p) }})
}

func (d dice) randomComparison() query {
	if d.chance(6) {
		return d.comparisonOfNoText()
	}
	field := oneOf(d.random, "tag", "label", "label", "user", "name", "title", "attributes.k", "attributes.ks", "attributes.k.k")
	a, b := d.valueOf(field), d.valueOf(field)
	valueA, valueB := decoded(must(json.Marshal(a))), decoded(must(json.Marshal(b)))
	start := d.word()
	starts := query{field + " ^= " + literal(start), func(p profile) bool {
		return slices.ContainsFunc(p.values[field], func(value any) bool {
			text, ok := value.(string)
			return ok && strings.HasPrefix(text, start)
		})
	}}
	equals := query{field + " = " + literal(a), func(p profile) bool { return p.has(field, valueA) }}
	differs := query{field + " != " + literal(a), func(p profile) bool { return !p.has(field, valueA) }}
	among := query{field + " IN (" + literal(a) + ", " + literal(b) + ")", func(p profile) bool { return p.has(field, valueA) || p.has(field, valueB) }}
	return oneOf(d.random, equals, equals, equals, starts, starts, among, among, differs)
}

func (d dice) valueOf(field string) any {
	switch {
	case field == "name":
		return oneOf(d.random, d.name(), d.name(), d.word())
	case field == "label" && d.chance(8):
		return fmt.Sprint(d.random.IntN(15_000))
	case strings.HasPrefix(field, "attributes."):
		return d.scalar()
	}
	return d.word()
}

func (d dice) comparisonOfNoText() query {
	a, b := ContextID(d.random.IntN(40)), ContextID(1<<16+d.random.IntN(40))
	since := time.Now().Add(-upTo(d.random, 10*time.Second)).UnixMilli()
	return oneOf(d.random,
		query{fmt.Sprintf("id IN (%d, %d, 18446744073709551615)", a, b), func(p profile) bool { return p.ID == a || p.ID == b }},
		query{"depth > 0", func(p profile) bool { return p.Depth > 0 }},
		query{fmt.Sprint("updated >= ", since), func(p profile) bool { return p.Active.UnixMilli() >= since }},
		query{"is_live = true", func(p profile) bool { return p.Session != 0 && evenSession(p.Session) }},
	)
}

func literal(value any) string {
	if text, ok := value.(string); ok {
		return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text) + `"`
	}
	return fmt.Sprint(value)
}
