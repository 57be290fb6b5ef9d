package cql

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

// finds does what an index would.
func finds(plan Plan, s *Subject) bool {
	held := slices.Collect(s.Terms)
	switch plan.Source {
	case Everything:
		return true
	case IDs:
		return slices.Contains(plan.IDs, s.ID)
	case AllOf:
		return !slices.ContainsFunc(plan.Parts, func(part Plan) bool { return !finds(part, s) })
	case AnyOf:
		return slices.ContainsFunc(plan.Parts, func(part Plan) bool { return finds(part, s) })
	case Names:
		held = slices.DeleteFunc([]string{s.Name}, func(name string) bool { return name == "" })
	}
	return slices.ContainsFunc(plan.Keys, func(key string) bool {
		return slices.ContainsFunc(held, func(text string) bool { return text == key || plan.Prefix && strings.HasPrefix(text, key) })
	})
}

func TestAPlanFindsEveryMatchAndAnExactOneNoOther(t *testing.T) {
	all, texts := subjects(t), slices.Concat(slices.Collect(maps.Keys(selections)), slices.Collect(maps.Keys(attributeSelections)))
	for _, a := range texts {
		for _, b := range texts {
			for _, text := range []string{a, "(" + a + ") AND (" + b + ")", "(" + a + ") OR (" + b + ")"} {
				query := parse(t, text)
				wrong := idsWhere(all, func(s *Subject) bool {
					found := finds(query.Plan(), s)
					return found != query.Match(s) && (!found || query.Plan().Exact)
				})
				if wrong != "" {
					t.Fatalf("the plan of %s is wrong about %q: %+v", text, wrong, query.Plan())
				}
			}
		}
	}
}

func TestWhichQueriesUseAnIndex(t *testing.T) {
	const exact, narrowed, scan = "exact", "narrowed", "a scan"
	for text, want := range map[string]string{
		`tag = "a" AND label ^= "b" OR user IN ("c", "d")`: exact,
		`name ^= "a/" AND attributes.n = 1`:                exact,
		`label = "a" AND NOT label = "b"`:                  narrowed,
		`(tag = "a" AND depth > 1) OR name = "b"`:          narrowed,
		`id IN (1, 2)`:             narrowed,
		`label = "a" OR depth > 1`: scan,
		`tag != "a"`:               scan,
		`tag ~= "a"`:               scan,
		`attributes.n > 1`:         scan,
		`title = "a"`:              scan,
	} {
		got, plan := narrowed, parse(t, text).Plan()
		if plan.Source == Everything {
			got = scan
		} else if plan.Exact {
			got = exact
		}
		if got != want {
			t.Errorf("%s is %s, want %s", text, got, want)
		}
	}
}
