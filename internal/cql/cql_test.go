package cql

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/msgpack"
)

var now = time.Date(2026, 2, 1, 12, 0, 0, 0, time.UTC)

func subjects(t testing.TB) []Subject {
	encode := func(text string) []byte {
		data, err := msgpack.FromJSON([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	all := []Subject{
		{ID: 1, Depth: 3, Created: now.Add(-20 * time.Hour), Tag: "hello", Metadata: encode(`{"1":"agent","2":"Éclair \"au\" café",
			"3":["env:dev","team:core"],"10":{"10":"abc","20":"user-1","40":"builder","45":"host-a"}}`)},
		{ID: 2, Parent: 1, Created: now.Add(-time.Minute), Live: true, Metadata: encode(`{"1":"Agent-2","2":"builder","10":{"1":1,"3":1}}`)},
		{ID: 3, Created: now.AddDate(0, 0, -30), Tag: "hello"},
	}
	all[0].Name, all[0].Updated = "team/42", now
	all[1].Name, all[1].Updated = "Team", all[1].Created
	all[2].Updated = now.AddDate(0, 0, -2)
	all[0].Attributes = []byte(`{"a key/é":2,"done":true,"id":9007199254740993,"n":1.0,"tags":["a","b"],"team":{"name":"core","the \"lead\"":"me"},"user":"u7"}`)
	all[1].Attributes = []byte(`{"":0,"id":9007199254740992,"n":"1","team.name":"core","user":"U7"}`)
	return all
}

var selections = map[string]string{
	`tag = "agent"`:                     "1",
	`tag = 'hello'`:                     "3",
	`tag ^= "Agent"`:                    "2",
	`tag ^~= "AGENT"`:                   "12",
	`tag IN ("agent", "hello")`:         "13",
	`tag not in ("agent", "hello")`:     "2",
	`title ~= "éCLAIR \"au\" CAFÉ"`:     "1",
	`title ^~= ""`:                      "12",
	`host ^~= "HOſT-"`:                  "1",
	`title ^~= "builders"`:              "",
	`title ^~= "é"`:                     "1",
	`title != "builder"`:                "13",
	`title ^= ""`:                       "12",
	`label = "team:core"`:               "1",
	`label != "team:core"`:              "23",
	`service = "builder"`:               "1",
	`user = "user-1" and host ^= "hos"`: "1",
	`trace_id ~= "ABC"`:                 "1",
	`parent = 1 AND root = "1"`:         "2",
	`parent < 5`:                        "2",
	`id IN (3, 1)`:                      "13",
	`id < 18446744073709551615`:         "123",
	`depth >= 3`:                        "1",
	`depth <= 2`:                        "23",
	`is_live = TRUE`:                    "2",
	`is_live != "true"`:                 "13",
	`created > "-30m"`:                  "2",
	`created > -24h`:                    "12",
	`created < "-7d"`:                   "3",
	`created = 2026-01-31`:              "1",
	`created >= "2026-02-01"`:           "2",
	`created > 1769900000000`:           "2",
	`updated > -30m`:                    "12",
	`updated = 2026-01-30`:              "3",
	`name = "team/42"`:                  "1",
	`name = ""`:                         "",
	`name ^= ""`:                        "12",
	`name ^= "team"`:                    "1",
	`name ^~= "team"`:                   "12",
	`name != "Team"`:                    "13",

	`created <= "2026-01-31T18:00:00+02:00"`:     "13",
	`id = 1 OR id = 2 AND depth = 0`:             "12",
	`(id = 1 OR id = 2) AND depth = 0`:           "2",
	"NOT id = 1 AND\nNOT NOT (ID=2 or tag ='x')": "2",
}

func parse(t *testing.T, text string) *Query {
	t.Helper()
	query, err := Parse(text, now)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return query
}

func idsWhere(all []Subject, chosen func(*Subject) bool) (ids string) {
	for i := range all {
		if chosen(&all[i]) {
			ids += fmt.Sprint(all[i].ID)
		}
	}
	return ids
}

func TestSelections(t *testing.T) {
	all := subjects(t)
	for text, want := range selections {
		query := parse(t, text)
		for i := range all {
			if n := testing.AllocsPerRun(1, func() { query.Match(&all[i]) }); n != 0 {
				t.Errorf("%s allocates %v times for each context", text, n)
			}
		}
		if got := idsWhere(all, query.Match); got != want {
			t.Errorf("%s selects %q, want %q", text, got, want)
		}
	}
}

func TestErrors(t *testing.T) {
	for _, c := range []struct {
		text    string
		kind    ErrorKind
		message string
	}{
		{``, SyntaxError, "Expected field name (line 1, column 1)"},
		{`tag = `, SyntaxError, "Expected value (line 1, column 7)"},
		{"id = 1 AND\n tag = \"é\" )", SyntaxError, "end of the query (line 2, column 12)"},
		{`tag "a"`, SyntaxError, "Expected operator"},
		{`tag = "a`, SyntaxError, "no closing quote"},
		{`tag = “a”`, SyntaxError, "Unexpected character '“'"},
		{`(id = 1`, SyntaxError, "Expected ')'"},
		{`id IN ()`, SyntaxError, "Expected value"},
		{`colour = "x"`, UnknownField, "Valid fields: id, tag,"},
		{`tag > "a"`, InvalidOperator, "cannot be compared with >"},
		{`id ^= 1`, InvalidOperator, "cannot be compared with ^="},
		{`tag = agent`, InvalidValue, "in quotes"},
		{`name = 42`, InvalidValue, "in quotes"},
		{`name < "a"`, InvalidOperator, "cannot be compared with <"},
		{`updated > "soon"`, InvalidValue, "a date such as"},
		{`attributes = 1`, UnknownField, "attributes.KEY"},
		{`tag.key = "a"`, UnknownField, "Unknown field 'tag.key'"},
		{`attributes."key = 1`, SyntaxError, "no closing quote"},
		{`attributes.user = u7`, InvalidValue, "text in quotes, a number, true or false"},
		{`attributes.user IN ("a", null)`, InvalidValue, `not "null"`},
		{`attributes.n ^= 1`, InvalidValue, "in quotes"},
		{`id = -1`, InvalidValue, "whole number"},
		{`created > "01/02/2026"`, InvalidValue, "a date such as"},
		{`created > 2026`, InvalidValue, "a date such as"},
		{`is_live = "maybe"`, InvalidValue, "true or false"},
		{strings.Repeat("(", 10_000), SyntaxError, "deeper than 64"},
		{strings.Repeat("NOT ", 4000), SyntaxError, "deeper than 64"},
		{strings.Repeat("id = 1 OR ", 200), SyntaxError, "more than 128 comparisons"},
		{strings.Repeat("(", 1<<20), SyntaxError, "longer than"},
	} {
		_, err := Parse(c.text, now)
		if fault, ok := errors.AsType[*Error](err); !ok || fault.Kind != c.kind || !strings.Contains(err.Error(), c.message) {
			t.Errorf("Parse(%.30q) = %v, want a %s with %q", c.text, err, c.kind, c.message)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range selections {
		f.Add(text, subjects(f)[0].Metadata)
	}
	f.Fuzz(func(t *testing.T, text string, metadata []byte) {
		query, err := Parse(text, now)
		if err != nil {
			if fault, ok := errors.AsType[*Error](err); !ok || fault.Position.Offset > len(text) {
				t.Fatalf("an error without a place in the query: %v", err)
			}
			return
		}
		subject := &Subject{ID: 1, Created: now, Metadata: metadata}
		opposite, err := Parse("NOT ("+text+")", now)
		if err == nil && opposite.Match(subject) == query.Match(subject) {
			t.Fatal("a query and its opposite agree")
		}
	})
}
