package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/internal/wire/wiretest"
)

func (s shell) withEnv(variables ...string) shell {
	s.env = slices.Concat(s.env, variables)
	return s
}

func TestRmByIDAndNameSparesAFork(t *testing.T) {
	t.Parallel()
	sh := shellAt(t, testenv.Serve(t))
	sh.exits(0, "append", "@base", "shared")
	sh.exits(0, "fork", "@base", "--name", "fork")
	sh.exits(0, "append", "@base", "its own")
	sh.exits(0, "append", "new", "third")
	sh.exits(0, "append", "@\x1b[2J", "fourth")

	sh.mentions(exitUsage, "an id is a number", "rm", "1", "base")
	sh.prints("context 1  deleted  @base\ncontext 4  deleted  @\\x1b[2J\n", "rm", "1", "@\x1b[2J")
	want := `{"context_id":3,"deleted":true}` + "\ncxstore rm: no such context: \"@base\"\nno such context: 1 (404)\n"
	if got := sh.exits(exitFailed, "rm", "--json", "@base", "1", "3"); got != want {
		t.Errorf("rm printed\n%s", got)
	}
	sh.lists([]string{"fork"})

	sh.mentions(exitFailed, "no such context", "log", "1")
	sh.mentions(exitFailed, "no such context", "tail", "1")
	sh.mentions(exitFailed, "no such turn", "fork", "2")
	sh.prints("turn 1  user\n    shared\n\n", "log", "@fork")
	sh.prints("context 5  turn 1  depth 0\n", "fork", "1")
	sh.prints("context 6  turn 1  depth 0\n", "fork", "@fork")
	for _, which := range [][]string{{"@fork"}, {"--after", "0"}} {
		tail := testenv.Start(t, sh.env, testenv.Binary(t), append([]string{"tail", "--json"}, which...)...)
		tail.Await("tail to go live", func() bool { return strings.Contains(tail.Stdout(), `"live"`) })
		if got := tail.Stdout(); strings.Count(got, `"event":"turn"`) != 1 || !strings.Contains(got, "shared") {
			t.Errorf("tail %s printed\n%s", which, got)
		}
	}
}

const ofU7 = `attributes.user = "u7"`

// populate makes contexts of a user, of which the first is unlisted.
func populate(t *testing.T, c *client.Client, user string, count int) {
	steps := make([]client.Step, count)
	for i := range steps {
		steps[i].Set = client.Change{Attributes: fmt.Appendf(nil, `{"user":%q}`, user), Unlisted: new(i == 0)}
	}
	for batch := range slices.Chunk(steps, wire.MaxCommitSteps) {
		if _, err := c.Commit(t.Context(), batch...); err != nil {
			t.Error(err)
		}
	}
}

func TestRmByQueryAsksFirst(t *testing.T) {
	t.Parallel()
	server := testenv.Serve(t)
	sh, c := shellAt(t, server), connectTo(t, server)
	populate(t, c, "u7", 7)
	populate(t, c, "u8", 1)
	sh.exits(0, "set", "7", "--name", "n", "--title", "\x1b[2J")

	const summary = "The query matches 7 contexts, counting 1 unlisted.\n" +
		"  context 7  @n  \\x1b[2J\n  context 6\n  context 5\n  context 4\n  context 3\n  and 2 more\n"
	sh.with("y\n").withEnv("CXSTORE_YES=true").mentions(exitFailed, summary+"cxstore rm: deleted nothing", "rm", "--where", ofU7)
	sh.mentions(exitFailed, `{"deleted":0,"matched":7}`, "rm", "--where", ofU7, "--json")
	sh.mentions(exitUsage, "of the query", "rm", "--yes", "--where", "user = ")
	sh.withEnv("CXSTORE_WHERE=id > 0").mentions(exitUsage, "give either", "rm", "--yes")

	sh.prints(summary+"Deleted 7 contexts.\n", "rm", "--where", ofU7, "--yes")
	sh.prints("The query matches 0 contexts, counting 0 unlisted.\n", "rm", "--where", ofU7)
	sh.lists([]string{"8"}, "--unlisted")
}

func TestRmByQueryAmongOtherWriters(t *testing.T) {
	t.Parallel()
	server := testenv.Serve(t)
	sh, c := shellAt(t, server), connectTo(t, server)
	const count = wire.MaxCommitSteps + 10
	populate(t, c, "u8", 1)
	populate(t, c, "u7", count)
	commit := func(step client.Step) {
		if _, err := c.Commit(t.Context(), step); err != nil {
			t.Error(err)
		}
	}
	giveTo := func(id client.ContextID, user string) {
		commit(client.Step{Context: id, Set: client.Change{Attributes: fmt.Appendf(nil, `{"user":%q}`, user)}})
	}
	pages := 0
	relay := wiretest.Relay(t, server.Addr, func(f *wiretest.Frame) wiretest.Verdict {
		if f.Type != wire.TypeList {
			return wiretest.Pass
		}
		switch pages++; pages {
		case 2: // all is counted
			giveTo(1, "u7")
			populate(t, c, "u7", 1)
		case 3:
			commit(client.Step{Context: 500, Delete: true})
		case 4:
			giveTo(600, "u9")
		}
		if pages < 6 {
			giveTo(700, "u7") // it is in constant use
		}
		return wiretest.Pass
	})
	sh.prints(fmt.Sprintf(`{"deleted":%d,"matched":%d}`+"\n", count-2, count), "rm", "--addr", relay, "--where", ofU7, "--yes", "--json")
	sh.lists([]string{fmt.Sprint(count + 2), "600", "1"}, "--unlisted", "id > 0")

	if got := strings.Count(sh.exits(0, "deletions", "--json"), "\n"); got != count-1 {
		t.Errorf("there are %d records, want %d", got, count-1)
	}
}

func TestRedactDiscardAndTTLAreShown(t *testing.T) {
	t.Parallel()
	sh := shellAt(t, testenv.Launch(t, []string{"CXSTORE_TOKEN_LIST=write w\ndelete d"}).Ready()).withEnv("CXSTORE_TOKEN=d")
	for _, text := range []string{"secret", "secret", "other", "last", "very last"} {
		sh.exits(0, "append", "@a", "--input", "raw", "--type", "t", text)
	}
	tail := testenv.Start(t, sh.env, testenv.Binary(t), "tail", "@a", "--last", "1")
	events := testenv.Start(t, sh.env, testenv.Binary(t), "tail", "--last", "0", "--json")
	tail.Await("tail to start", func() bool { return strings.Contains(tail.Stdout(), "very last") && events.Stdout() != "" })
	shows := func(want string) {
		t.Helper()
		tail.Await("tail to show "+want, func() bool { return strings.Contains(tail.Stdout(), want) })
	}

	for _, line := range []string{"rm 1", "rm --where id>0 --yes", "redact 1", "rewind 1 --discard", "set 1 --ttl 1h", "deletions"} {
		sh.withEnv("CXSTORE_TOKEN=w").mentions(exitFailed, "needs the role delete", strings.Fields(line)...)
	}
	sh.mentions(exitFailed, "from 1 second to 100 years", "set", "1", "--ttl", "-1h")
	sh.mentions(exitFailed, "a replacement is one", "redact", "3", "--input", "json", `[{"role":"user","content":"a"},{"role":"user","content":"b"}]`)
	sh.mentions(exitFailed, "the text is empty", "redact", "3", "-")

	sh.with("not a replacement").prints("turn 1  redacted everywhere\n", "redact", "1", "--everywhere")
	sh.with("instead").prints(`{"everywhere":false,"redacted":true,"turn_id":3}`+"\n", "redact", "3", "--role", "assistant", "--json")
	shows("turn 1  redacted everywhere\n\nturn 3  redacted\n\n")
	sh.exits(0, "rewind", "@a", "--discard")
	sh.exits(0, "rewind", "@a", "--discard", "--to", "3")
	sh.mentions(exitFailed, "no such turn", "rewind", "@a", "--to", "4")
	sh.prints("turn 1  (redacted)\n\nturn 2  (redacted)\n\nturn 3  (redacted)  assistant\n    instead\n\n", "log", "@a")
	sh.mentions(0, `"redacted":true`, "log", "@a", "--json")
	shows("context 1  discarded what it took back, up to turn 4\n")

	sh.exits(0, "set", "@a", "--ttl", "90m")
	shows("    ttl: 1h30m\n")
	sh.mentions(0, "  1h30m  ", "ls")
	sh.exits(0, "set", "@a", "--ttl", "0")
	if got := sh.exits(0, "ls"); strings.Contains(got, "TTL") {
		t.Errorf("ls printed\n%s", got)
	}

	sh.exits(0, "rm", "@a")
	if err := tail.Wait(); err == nil || !strings.HasSuffix(tail.Stdout(), "context 1  deleted\n\n") || !strings.Contains(tail.Logs(), "context 1 has been deleted") {
		t.Errorf("tail ended with %v after\n%s%s", err, tail.Stdout(), tail.Logs())
	}
	for _, want := range []string{`"event":"redacted","everywhere":true`, `"event":"discarded","from_turn_id":5`, `"ttl_seconds":5400`, `{"context_ids":[1],"deletion_id":5,"event":"deleted","expired":false`} {
		events.Await("tail to show "+want, func() bool { return strings.Contains(events.Stdout(), want) })
	}
	sh.prints(`DELETION  TIME                 KIND     BY            WHAT
1         redact   18ac3e7343f0  turn 1, everywhere
2         redact   18ac3e7343f0  turn 3
3         discard  18ac3e7343f0  context 1, head from turn 5 to 4
There are more; --after 3 goes on.
`, "deletions", "--limit", "3")
	sh.mentions(0, "WHAT\n5         delete   18ac3e7343f0  context 1\n", "deletions", "--after", "4")
}

func TestTheReleasedClientReadsOnWhileOthersDelete(t *testing.T) {
	t.Parallel()
	sh, released := shellAt(t, testenv.Serve(t)), testenv.Release(t, testenv.FirstRelease)
	sh.exits(0, "append", "new", "secret")
	sh.exits(0, "redact", "1")
	sh.exits(0, "append", "1", "second")
	tail := testenv.Start(t, sh.env, released, "tail", "1")
	shows := func(want string) {
		t.Helper()
		tail.Await("tail to show "+want, func() bool { return strings.Contains(tail.Stdout(), want) })
	}
	shows(`{"redacted":true}`)
	shows("second")
	sh.exits(0, "redact", "2")
	sh.exits(0, "rewind", "1", "--discard")
	sh.exits(0, "append", "1", "third")
	shows("from turn 2 to another branch, after turn 1")
	shows("third")
	sh.exits(0, "rm", "1")
	if err := tail.Wait(); err == nil || !strings.Contains(tail.Logs(), "context 1 has been deleted") {
		t.Errorf("tail ended with %v: %s", err, tail.Logs())
	}
}
