package frontend_test

import (
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

func deleting(id uint64) wire.Step { return wire.Step{Target: wire.Target{Context: id}, Delete: true} }

func discarding(id, head uint64) wire.Step {
	return wire.Step{Target: wire.Target{Context: id}, Head: &head, Discard: true}
}

func expiring(id uint64, ttl time.Duration) wire.Step {
	return wire.Step{Target: wire.Target{Context: id}, Set: wire.Change{TTL: &ttl}}
}

func commitOf(steps ...wire.Step) wire.Commit { return wire.Commit{Steps: steps} }

func (c *conn) apply(steps ...wire.Step) []wire.StepResult {
	c.t.Helper()
	return as(c, wire.TypeCommit, c.call(wire.TypeCommit, 0, commitOf(steps...)), wire.Committed{}).Steps
}

func (c *conn) redact(m wire.Redact) wire.Redacted {
	c.t.Helper()
	return as(c, wire.TypeRedact, c.call(wire.TypeRedact, 0, m), wire.Redacted{})
}

func (c *conn) wantCode(f frame, status uint32, code string) {
	c.t.Helper()
	if got := f.refusal(); got.Status != status || got.Code != code {
		c.t.Fatalf("request %d got %v %+v, want %d %s", f.ID, f.Type, got, status, code)
	}
}

// destroyers are all the ways to destroy context 1 or its turn 1. In this order, each succeeds.
var destroyers = []struct {
	kind wire.Type
	body wire.Message
}{
	{wire.TypeRedact, wire.Redact{Turn: 1, Everywhere: true}},
	{wire.TypeRedact, wire.Redact{Turn: 1, Replacement: new(content([]byte("other")).Content)}},
	{wire.TypeRedact, wire.Redact{Turn: 1}},
	{wire.TypeCommit, commitOf(expiring(1, time.Hour))},
	{wire.TypeCommit, commitOf(expiring(1, 0))},
	{wire.TypeCommit, commitOf(expiring(0, time.Hour))},
	{wire.TypeCommit, commitOf(discarding(1, 0))},
	{wire.TypeCommit, commitOf(wire.Step{Target: wire.Target{Name: "new"}}, deleting(1))},
	{wire.TypeCommit, commitOf(wire.Step{Target: wire.Target{Name: "new"}, Delete: true})},
}

func TestOnlyTheRoleDeleteDestroys(t *testing.T) {
	s := start(t, func(c *frontend.Config) { c.TokenList = "read r\nwrite w\ndelete d" })
	writer := s.dial().signIn("w")
	writer.append(turn(writer.create(), []byte("kept")))
	for _, c := range []*conn{s.dial().signIn("r"), writer} {
		for _, d := range destroyers {
			c.wantCode(c.call(d.kind, 0, d.body), 403, wire.CodeForbidden)
		}
	}
	if _, stats := s.http("GET /v1/stats", "Authorization: Bearer r"); !strings.Contains(stats, `"contexts":1,`) {
		t.Errorf("the refusals left %s", stats)
	}
	if turns, _ := writer.turns(wire.TypeGetLast, 0, wire.GetLast{Context: 1, Limit: 9, Payloads: true}, true); string(turns[0].Payload) != "kept" {
		t.Errorf("the refusals left %+v", turns)
	}

	deleter := s.dial().signIn("d")
	for _, d := range destroyers {
		deleter.wantStatus(deleter.call(d.kind, 0, d.body), 0)
	}
	const digestOfD = `"by":"18ac3e7343f0"`
	if _, records := s.http("GET /v1/deletions", "Authorization: Bearer d"); strings.Count(records, digestOfD) != 6 {
		t.Errorf("the records are %s", records)
	}
}

func TestAnAppendOnlyServerDestroysNothing(t *testing.T) {
	c := start(t, func(c *frontend.Config) { c.Store.AppendOnly = true }).dial()
	c.append(turn(c.create(), nil))
	for _, d := range destroyers {
		c.wantCode(c.call(d.kind, 0, d.body), 403, wire.CodeAppendOnly)
	}
}

func TestNoReadServesWhatWasDeletedFromAWarmCache(t *testing.T) {
	c := start(t).dial()
	id := c.create()
	c.fill(id, 3, numbered)
	fork := as(c, wire.TypeFork, c.call(wire.TypeFork, 0, wire.ID(1)), wire.Head{}).Context
	c.turns(wire.TypeGetLast, 0, wire.GetLast{Context: id, Limit: 9, Payloads: true}, true)

	c.apply(discarding(id, 2))
	c.wantCode(c.call(wire.TypeGetAfter, 0, wire.GetAfter{Context: id, After: 3, Limit: 9}), 409, wire.CodeHeadMismatch)
	c.wantStatus(c.call(wire.TypeGetAfter, 0, wire.GetAfter{Context: id, After: 4, Limit: 9}), 404)
	c.wantStatus(c.call(wire.TypeGetRange, 0, wire.GetRange{Tip: 3, Limit: 9, Payloads: true}), 404)

	// The reads are sent before the delete is answered.
	requests := [][]byte{
		c.encode(wire.TypeCommit, 0, commitOf(deleting(id))),
		c.encode(wire.TypeGetHead, 0, wire.ID(id)),
		c.encode(wire.TypeGetLast, 0, wire.GetLast{Context: id, Limit: 9, Payloads: true}),
		c.encode(wire.TypeGetBefore, 0, wire.GetBefore{Context: id, Before: 2, Limit: 9, Payloads: true}),
		c.encode(wire.TypeGetRange, 0, wire.GetRange{Context: id, Tip: 2, Limit: 9, Payloads: true}),
		c.encode(wire.TypeGetAfter, 0, wire.GetAfter{Context: id, Limit: 9, Payloads: true}),
		c.encode(wire.TypeGetContext, 0, wire.Target{Context: id}),
		c.encode(wire.TypeSubscribe, 0, wire.Subscribe{Context: id}),
		c.encode(wire.TypeStream, 0, wire.Stream{Op: wire.StreamOpen, Context: id}),
		c.encode(wire.TypeAppendTurn, 0, turn(id, nil)),
		c.encode(wire.TypeFork, 0, wire.ID(2)),
		c.encode(wire.TypeRedact, 0, wire.Redact{Turn: 2}),
	}
	c.write(requests...)
	if result := as(c, wire.TypeCommit, c.next(), wire.Committed{}).Steps[0]; !result.Deleted() || result.Head != (wire.Head{Context: id}) {
		t.Errorf("the delete gave %+v", result)
	}
	for range requests[1:] {
		c.wantStatus(c.next(), 404)
	}
	if turns, _ := c.turns(wire.TypeGetLast, 0, wire.GetLast{Context: fork, Limit: 9, Payloads: true}, true); len(turns) != 1 || string(turns[0].Payload) != "0" {
		t.Errorf("the fork has %+v", turns)
	}
}

func TestEveryReaderGetsAStandInThatMatchesItsHash(t *testing.T) {
	c := start(t).dial()
	id := c.create()
	c.fill(id, 4, func(depth int) []byte { return []byte([]string{"one", "secret", "secret", "four"}[depth]) })
	last := wire.GetLast{Context: id, Limit: 9, Payloads: true}
	c.turns(wire.TypeGetLast, 0, last, true)

	replacement := content([]byte("instead")).Content
	for _, repeated := range []bool{false, true} {
		if got := c.redact(wire.Redact{Turn: 2, Everywhere: true, Replacement: &replacement}); got != (wire.Redacted{Repeated: repeated, Hash: replacement.Hash}) {
			t.Errorf("the redaction gave %+v", got)
		}
	}
	c.redact(wire.Redact{Turn: 1})
	c.wantCode(c.call(wire.TypeRedact, 0, wire.Redact{Turn: 1, Everywhere: true}), 409, wire.CodeAlreadyRedacted)
	replacement.Encoding = wire.EncodingJSON
	c.wantStatus(c.call(wire.TypeRedact, 0, wire.Redact{Turn: 4, Replacement: &replacement}), 422)
	replacement.Hash[0]++
	c.wantCode(c.call(wire.TypeRedact, 0, wire.Redact{Turn: 4, Replacement: &replacement}), 409, "HASH_MISMATCH")

	for _, flags := range []wire.Flags{0, wire.FlagStamps, wire.FlagDeletions} {
		turns, _ := c.turns(wire.TypeGetLast, flags, last, true)
		for i, want := range []string{"\x81\xa8redacted\xc3", "instead", "instead", "four"} {
			got := turns[i]
			if string(got.Payload) != want || got.Hash != wire.Hash(cas.Sum(got.Payload)) || got.Redacted != (flags == wire.FlagDeletions && i < 3) ||
				(got.Type == turnlog.RedactedType) != (i == 0) {
				t.Errorf("with the flags %#x, turn %d is %+v", flags, i+1, got)
			}
		}
	}
}

func TestSubscribersAreToldOfWhatConcernsThem(t *testing.T) {
	s := start(t)
	writer := s.dial()
	id, other := writer.create(), writer.create()
	writer.fill(other, 2, numbered)
	writer.fill(id, 4, numbered) // turns 3 to 6
	one := s.subscribe(wire.Subscribe{Context: id, FromEnd: true, Deletions: true}, "from 6, live 6")
	plain := s.subscribe(wire.Subscribe{Context: id, FromEnd: true}, "from 6, live 6")
	all := s.subscribe(wire.Subscribe{FromEnd: true, Deletions: true}, "from 6, live 6")

	writer.redact(wire.Redact{Turn: 2})
	writer.redact(wire.Redact{Turn: 4})
	one.wantEvents("2: redacted 4")
	writer.redact(wire.Redact{Turn: 1, Everywhere: true})
	writer.apply(discarding(id, 4))
	one.wantEvents("3: redacted 1 everywhere, moved 6 to 4 keep 2, 4: [1] discarded 6 to 4")
	plain.wantEvents("moved 6 to 4 keep 2")
	writer.apply(deleting(other))

	// Whoever was away is told the same, though the turn that it has is gone.
	s.subscribe(wire.Subscribe{Context: id, After: 6, Deletions: true, NextDeletion: 1},
		"from 6, 2: redacted 4, 3: redacted 1 everywhere, 4: [1] discarded 6 to 4, moved 6 to 4 keep 2, live 4")
	s.subscribe(wire.Subscribe{Context: id, After: 5}, "from 5, moved 5 to 4 keep 2, live 4")
	s.subscribe(wire.Subscribe{Context: id, After: 7}, "error 404")
	s.subscribe(wire.Subscribe{Deletions: true, NextDeletion: 5}, "from 0, 5: deleted [2], redacted turn 3, redacted turn 4, live 4")

	writer.apply(deleting(id))
	one.wantEvents("6: deleted [1]")
	one.wantCode(one.next(), 404, wire.CodeDeleted)
	plain.wantCode(plain.next(), 404, wire.CodeDeleted)
	all.wantEvents("1: redacted 2, 2: redacted 4, 3: redacted 1 everywhere, 4: [1] discarded 6 to 4, 5: deleted [2], 6: deleted [1]")
	s.subscribe(wire.Subscribe{Context: id, After: 4, Deletions: true, NextDeletion: 5}, "from 4, 6: deleted [1], error 404")
	s.subscribe(wire.Subscribe{Context: 9, Deletions: true, NextDeletion: 4}, "from 0, error 404")
}
