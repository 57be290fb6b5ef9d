package cql

import (
	"strconv"

	"github.com/cxstore/cxstore/internal/attributes"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/msgpack"
)

// A Plan finds, in an index, at least the contexts that a query selects. The zero
// Plan finds every context.
type Plan struct {
	Source Source
	// Exact says that it finds no others.
	Exact bool

	// Keys are terms or names, or with Prefix their starts. A context needs only one.
	Keys   []string
	Prefix bool
	IDs    []uint64
	Parts  []Plan
}

// A Source is where a plan looks, and says which of its fields are set.
type Source uint8

// The sources.
const (
	Everything Source = iota
	Terms             // Keys, of those that [Subject.Terms] yields
	Names             // Keys
	IDs               // IDs, which need not exist
	AllOf             // Parts
	AnyOf             // Parts
)

// A term is a field's letter and then a value. Terms are stored.
const (
	tagTerm   = "t"
	labelTerm = "l"
	userTerm  = "u"
)

func attributeTerm(path string, value attributes.Value) string {
	return "a" + strconv.Itoa(len(path)) + ":" + path + string(value.Kind) + value.Text
}

// TagPlan finds the contexts with a client tag.
func TagPlan(tag string) Plan { return Plan{Source: Terms, Exact: true, Keys: []string{tagTerm + tag}} }

// Terms yields those under which an index must list s. One may come twice.
func (s *Subject) Terms(yield func(string) bool) {
	metadata := msgpack.Record(s.Metadata)
	if tag := ctxmeta.Tag(s.Metadata, s.Tag); len(tag) > 0 && !yield(tagTerm+string(tag)) {
		return
	}
	if user, ok := metadata.Open(ctxmeta.Provenance).Text(ctxmeta.OnBehalfOf); ok && !yield(userTerm+string(user)) {
		return
	}
	labels, _ := metadata.Texts(ctxmeta.Labels)
	for label := range labels.All {
		if !yield(labelTerm + string(label)) {
			return
		}
	}
	for path, value := range attributes.Values(s.Attributes) {
		if !yield(attributeTerm(path, value)) {
			return
		}
	}
}

// planKeys looks up a key for each value, if the operator is one that an index serves.
func planKeys(c comparison, source Source, key func(token) string) Plan {
	if c.operator.text != "=" && c.operator.text != "^=" {
		return Plan{}
	}
	plan := Plan{Source: source, Exact: true, Prefix: c.operator.text == "^="}
	for _, value := range c.values {
		plan.Keys = append(plan.Keys, key(value))
	}
	return plan
}

func planText(source Source, field string) func(comparison) Plan {
	return func(c comparison) Plan {
		return planKeys(c, source, func(value token) string { return field + value.text })
	}
}

func planAttribute(c comparison) Plan {
	return planKeys(c, Terms, func(written token) string {
		value, _ := attributeValue(written) // the comparison has compiled
		return attributeTerm(c.path, value)
	})
}

func planIDs(c comparison) Plan {
	if c.operator.text != "=" {
		return Plan{}
	}
	plan := Plan{Source: IDs}
	for _, value := range c.values {
		id, _ := strconv.ParseUint(value.text, 10, 64) // the comparison has compiled
		plan.IDs = append(plan.IDs, id)
	}
	return plan
}

// Intersect finds what all of parts find.
func Intersect(parts []Plan) Plan {
	plan := Plan{Source: AllOf, Exact: true}
	for _, part := range parts {
		if plan.Exact = plan.Exact && part.Exact; part.Source != Everything {
			plan.Parts = append(plan.Parts, part)
		}
	}
	if plan.Parts == nil {
		return Plan{}
	}
	return plan
}

func unite(parts []Plan) Plan {
	plan := Plan{Source: AnyOf, Exact: true, Parts: parts}
	for _, part := range parts {
		if plan.Exact = plan.Exact && part.Exact; part.Source == Everything {
			return Plan{}
		}
	}
	return plan
}
