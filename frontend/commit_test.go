package frontend_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/wire"
)

func named(name string) wire.Target { return wire.Target{Name: name} }

func timed(payload []byte) wire.TimedTurn { return wire.TimedTurn{NewTurn: content(payload)} }

func jsonTurn(text string) wire.TimedTurn {
	turn := timed([]byte(text))
	turn.Encoding = wire.EncodingJSON
	return turn
}

func (c *conn) commit(steps ...wire.Step) []wire.StepResult {
	c.t.Helper()
	return as(c, wire.TypeCommit, c.call(wire.TypeCommit, 0, wire.Commit{Steps: steps}), wire.Committed{}).Steps
}

func TestARefusedCommitNamesItsStepAndStoresNothing(t *testing.T) {
	s := start(t)
	c := s.dial()
	version := c.commit(wire.Step{Target: named("taken")})[0].Version
	wrongHash := timed([]byte("a"))
	wrongHash.Hash[0]++
	withTurn := func(turn wire.TimedTurn) wire.Step { return wire.Step{Turns: []wire.TimedTurn{timed(nil), turn}} }

	for _, test := range []struct {
		step       wire.Step
		code, says string
	}{
		{wire.Step{Target: named("taken"), IfVersion: new(version + 1)}, wire.CodeWrongVersion, "has version"},
		{wire.Step{Set: wire.Change{Name: new("taken")}}, wire.CodeNameTaken, "context 1 is called"},
		{wire.Step{Target: wire.Target{Context: 99}}, "NOT_FOUND", "no such context"},
		{wire.Step{Head: new(uint64(99))}, "NOT_FOUND", "no such turn"},
		{wire.Step{Target: wire.Target{Context: 1, Name: "taken"}}, "UNPROCESSABLE", "not both"},
		{wire.Step{Target: named("\xff")}, "UNPROCESSABLE", "name is not UTF-8"},
		{wire.Step{Target: named(strings.Repeat("n", 1025))}, "UNPROCESSABLE", "name has 1025 bytes"},
		{wire.Step{Set: wire.Change{Attributes: []byte("[]")}}, "UNPROCESSABLE", "object"},
		{wire.Step{Set: wire.Change{Attributes: fmt.Appendf(nil, `{"a": "%070000d"}`, 0)}}, "TOO_LARGE", "limit"},
		{withTurn(wrongHash), "HASH_MISMATCH", "turns[1]: the content hash"},
		{withTurn(jsonTurn(`{"a": }`)), "UNPROCESSABLE", "turns[1]: the payload has encoding 2, but is not JSON: invalid character '}'"},
		{withTurn(jsonTurn(`1 2`)), "UNPROCESSABLE", "not JSON"},
		{withTurn(jsonTurn(``)), "UNPROCESSABLE", "not JSON"},
		{withTurn(jsonTurn("\"\xff\"")), "UNPROCESSABLE", "not UTF-8"},
	} {
		got := c.call(wire.TypeCommit, 0, wire.Commit{Steps: []wire.Step{{Target: named("first")}, test.step}}).refusal()
		if got.Code != test.code || got.Details[wire.DetailStep] != 1.0 || !strings.HasPrefix(got.Message, "steps[1]: ") || !strings.Contains(got.Message, test.says) {
			t.Errorf("got %+v, want %s and %q", got, test.code, test.says)
		}
		if got.Code == wire.CodeWrongVersion && got.Details[wire.DetailVersion] != float64(version) {
			t.Errorf("got %+v, want the version %d", got, version)
		}
		c.wantStatus(c.call(wire.TypeGetContext, 0, named("first")), 404)
	}
	c.wantStatus(c.call(wire.TypeCommit, 0, wire.Commit{}), 422)
	c.append(wire.AppendTurn{Context: 1, NewTurn: jsonTurn("a plain append takes any bytes").NewTurn})
	s.awaitMetric("cxstore_buffered_bytes", 0)
}

func TestReadsFollowACommitThatIsInFlight(t *testing.T) {
	gate := newGate(new(bucket.Memory))
	c := start(t, on(gate)).dial()
	id := c.create()
	for _, read := range []struct {
		kind wire.Type
		body wire.Message
	}{
		{wire.TypeGetContext, named("n")},
		{wire.TypeGetContext, wire.Target{Context: id}},
		{wire.TypeList, wire.List{Limit: 1}},
		{wire.TypeGetAfter, wire.GetAfter{Context: id, Limit: 9, Payloads: true}},
	} {
		for _, target := range []wire.Target{{Context: id}, named("n")} {
			mark := fmt.Sprint("mark ", c.lastID)
			open := gate.shut("log/")
			write := c.send(wire.TypeCommit, 0, wire.Commit{Steps: []wire.Step{
				{Target: target, Turns: []wire.TimedTurn{timed([]byte(mark))}, Set: wire.Change{Name: new("n"), Title: &mark}},
			}})
			c.send(read.kind, 0, read.body)
			c.wantStatus(c.call(wire.TypePing, 0, wire.Raw(nil)), 0) // so the server has seen both
			open()
			if first, second := c.next(), c.next(); first.ID != write || !strings.Contains(string(second.body), mark) {
				t.Errorf("a commit to %+v and a %v were answered by %v and %v %q", target, read.kind, first.Type, second.Type, second.body)
			}
		}
	}
}

func TestAPageOfLargeContextsEndsEarlyAndGoesOn(t *testing.T) {
	s := start(t)
	c := s.dial()
	var want []string
	for i := range 80 {
		want = append(want, fmt.Sprintf("n%02d", i))
		c.commit(wire.Step{Target: named(want[i]), Set: wire.Change{Attributes: fmt.Appendf(nil, `{"a": "%060000d"}`, i)}})
	}
	var got []string
	for list := (wire.List{Order: wire.ByName, Limit: 1 << 31, Count: true}); ; {
		f := c.call(wire.TypeList, 0, list)
		page := as(c, wire.TypeList, f, wire.Page{})
		if f.Len > 3*mib || page.Total != 80 {
			t.Fatalf("a page has %d bytes, and counts %d contexts", f.Len, page.Total)
		}
		for _, described := range page.Contexts {
			got = append(got, described.Name)
		}
		if list.After = page.Next; page.Next == "" {
			break
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("the pages list %q", got)
	}
	s.awaitMetric("cxstore_buffered_bytes", 0)
}

func TestAWriterIsToldOfMetadataOverItsLimit(t *testing.T) {
	s := start(t)
	c := s.dial()
	for _, size := range []int{ctxmeta.MaxSize / 2, ctxmeta.MaxSize} {
		payload := must(msgpack.FromJSON(fmt.Appendf(nil, `{"1": "%0*d", "30": {"2": "Title", "10": {"70": "%0*d"}}}`, size, 0, size, 0)))
		for kind, body := range map[wire.Type]wire.Message{
			wire.TypeAppendTurn: turn(c.create(), payload),
			wire.TypeBatch:      wire.Batch{Context: c.create(), Turns: []wire.NewTurn{content(payload)}},
			wire.TypeCommit:     wire.Commit{Steps: []wire.Step{{}, {Turns: []wire.TimedTurn{timed(payload)}}}},
		} {
			if f := c.call(kind, 0, body); f.Type != kind || f.Flags.Has(wire.FlagClipped) != (size == ctxmeta.MaxSize) {
				t.Errorf("%v with %d bytes was answered by %v with the flags %#x", kind, size, f.Type, f.Flags)
			}
		}
	}
	s.awaitLog("its context lists only what fits")
}
