package httpapi

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/turnlog"
)

type listedTurn struct {
	ID    int `json:"turn_id"`
	Depth int
	Data  any
	Type  struct {
		ID string `json:"type_id"`
	} `json:"declared_type"`
}

type listedTurns struct {
	Turns  []listedTurn
	Before int `json:"next_before_turn_id"`
	After  int `json:"next_after_turn_id"`
}

func (r response) turns() (page listedTurns) {
	r.t.Helper()
	if err := json.Unmarshal(r.is(http.StatusOK).body, &page); err != nil {
		r.t.Fatal(err)
	}
	return page
}

// A longChain runs through rewinds and a fork, and is longer than two of the store's pages.
type longChain struct {
	site
	random *rand.Rand
	turns  []listedTurn
}

func newLongChain(t *testing.T) longChain {
	c := longChain{site: newSite(t), random: rand.New(rand.NewPCG(1, 2))}
	const each = 2500
	for i, start := range []string{`"context":"@base"`, `"context":"@base","head":2400`, `"context":"@a","head":4900`, `"context":"@a"`} {
		var turns []string
		for n := range each {
			kind := "common"
			if dice := c.random.IntN(1000); dice < 2 {
				kind = "rare"
			} else if dice < 300 {
				kind = "some"
			}
			turns = append(turns, fmt.Sprintf(`{"type_id":"%s","json":%d}`, kind, i*each+n))
		}
		c.commit(`{` + start + `,"turns":[` + strings.Join(turns, ",") + `]}`).is(http.StatusOK)
	}
	if c.turns = c.read("limit=99999").Turns; len(c.turns) <= 2*turnlog.PageTurns {
		t.Fatalf("the chain has only %d turns", len(c.turns))
	}
	return c
}

func (c longChain) read(query string) listedTurns {
	c.t.Helper()
	return c.get("/v1/contexts/@a/turns?" + query).turns()
}

func (c longChain) expect(query string, want listedTurns) {
	c.t.Helper()
	if got := c.read(query); !slices.Equal(got.Turns, want.Turns) || got.Before != want.Before || got.After != want.After {
		c.t.Errorf("%.200s gave %d turns and the cursors %d and %d; want %d, %d and %d",
			query, len(got.Turns), got.Before, got.After, len(want.Turns), want.Before, want.After)
	}
}

// listed returns turns with their ends as the cursors.
func listed(turns []listedTurn) listedTurns {
	if len(turns) == 0 {
		return listedTurns{}
	}
	return listedTurns{turns, turns[0].ID, turns[len(turns)-1].ID}
}

func ofTypes(turns []listedTurn, types []string) []listedTurn {
	return slices.DeleteFunc(slices.Clone(turns), func(turn listedTurn) bool { return !slices.Contains(types, turn.Type.ID) })
}

func (c longChain) expectTypes(types []string, limit, depth int) {
	query, head := fmt.Sprintf("limit=%d&type_id=%s", limit, strings.Join(types, "&type_id=")), c.turns[len(c.turns)-1].ID
	for cursor, searched := range map[string][]listedTurn{"": c.turns, fmt.Sprint("&before_turn_id=", c.turns[depth].ID): c.turns[:depth]} {
		matches := ofTypes(searched, types)
		want := listed(matches[max(len(matches)-limit, 0):])
		if want.After = listed(searched).After; len(matches) < limit {
			want.Before = 0
		}
		c.expect(query+cursor, want)
	}
	matches := ofTypes(c.turns[depth+1:], types)
	want := listed(matches[:min(len(matches), limit)])
	if len(matches) < limit {
		want.After = head
	}
	c.expect(fmt.Sprint(query, "&after_turn_id=", c.turns[depth].ID), want)
}

func (c longChain) expectDepths(entries, gap, width int) {
	var ranges []string
	var want []listedTurn
	for depth := c.random.IntN(gap); len(ranges) < entries; depth += c.random.IntN(gap) {
		end := depth + 1 + c.random.IntN(width)
		ranges = append(ranges, strings.TrimSuffix(fmt.Sprintf("%d-%d", depth, end-1), fmt.Sprint("-", depth)))
		want, depth = append(want, c.turns[min(depth, len(c.turns)):min(end, len(c.turns))]...), end
	}
	c.expect("limit=1&depths="+strings.Join(ranges, ","), listed(want))
}

func TestSelectionsAgreeWithTheWholeChain(t *testing.T) {
	t.Parallel()
	c := newLongChain(t)
	for _, types := range [][]string{{"rare"}, {"rare", "some"}, {"absent"}} {
		for _, depth := range []int{0, c.random.IntN(len(c.turns)), len(c.turns) - 1} {
			c.expectTypes(types, 1, depth)
			c.expectTypes(types, 2+c.random.IntN(400), depth)
		}
	}
	c.expectTypes([]string{"common"}, turnlog.PageTurns+1000, 100)
	c.expectTypes([]string{"rare"}, len(ofTypes(c.turns, []string{"rare"})), 0)

	c.expectDepths(maxDepthRanges, 9, 1)
	c.expectDepths(100, 300, 5)
	c.expectDepths(4, 3000, 2000)
	c.expect(fmt.Sprint("depths=0-", maxDepthTurns-1), listed(c.turns))
	c.expect("depths=4294967295", listedTurns{})
}

func TestBadSelectionsNameTheCause(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.commit(say("a", "1")).is(http.StatusOK)
	var many []string
	for depth := range maxDepthRanges + 1 {
		many = append(many, fmt.Sprint(depth))
	}
	for cause, queries := range map[string][]string{
		"is neither":          {"depths=", "depths=1,", "depths=-1", "depths=1-", "depths=1-2-3", "depths=x", "depths=4294967296"},
		"must ascend":         {"depths=2-1", "depths=1,1", "depths=0-5,5-6"},
		"split the request":   {"depths=0-10000", "depths=0-9999,20000", "depths=0-4294967295", "depths=" + strings.Join(many, ",")},
		"comes twice":         {"depths=1&depths=2"},
		"cannot go with":      {"depths=0&turn_id=1", "depths=0&before_turn_id=1", "depths=0&after_turn_id=0", "depths=0&type_id=t", "type_id=t&turn_id=1"},
		"the limit is 64":     {strings.Repeat("type_id=t&", maxSelectedTypes+1)},
		"needs after_turn_id": {"wait=1", "wait=1&depths=0"},
		"seconds up to 60":    {"after_turn_id=0&wait=61", "after_turn_id=0&wait=0.5", "after_turn_id=0&wait=-1"},
	} {
		for _, query := range queries {
			s.get("/v1/contexts/@a/turns?"+query).refused(http.StatusUnprocessableEntity, cause)
		}
	}
}

const headMoved = `{"error":{"code":409,"reason":"head_moved"}}`

func TestAReaderIsToldWhenItsTurnNoLongerLeadsToTheHead(t *testing.T) {
	t.Parallel()
	s, purge := newErasingSite(t)
	changes := []string{
		`{"context":"@0","head":0}`,
		`{"context":"@1","head":0,"discard":true}`,
		`{"context":"@2","delete":true},` + say("2", "2"),
		`{"context":"@3","set":{"name":null}},{"context":"@3"}`,
	}
	s.commit(say("0", "1"), say("1", "1"), say("2", "1"), say("3", "1")).is(http.StatusOK)
	s.commit(changes...).is(http.StatusOK)
	for _, first := range []func(){func() {}, purge} {
		first()
		for i := range changes {
			s.get(fmt.Sprintf("/v1/contexts/@%d/turns?after_turn_id=%d", i, i+1)).has(headMoved)
			s.get(fmt.Sprintf("/v1/contexts/@%d/turns?after_turn_id=%d&type_id=t&wait=60", i, i+1)).has(headMoved)
		}
	}
}
