package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/internal/wire/wiretest"
)

// listed returns the names, or else the ids, that ls prints.
func (s shell) listed(args ...string) (names []string) {
	s.t.Helper()
	for line := range strings.Lines(s.exits(0, append([]string{"ls", "--json"}, args...)...)) {
		var entry struct {
			ID   json.Number `json:"context_id"`
			Name string
		}
		if json.Unmarshal([]byte(line), &entry) != nil {
			entry.Name = strings.TrimSpace(line)
		} else if entry.Name == "" {
			entry.Name = entry.ID.String()
		}
		names = append(names, entry.Name)
	}
	return names
}

func (s shell) lists(want []string, args ...string) {
	s.t.Helper()
	if got := s.listed(args...); !slices.Equal(got, want) {
		s.t.Errorf("ls %q lists %.20q, want %.20q", args, got, want)
	}
}

func connectTo(t *testing.T, server *testenv.Server) *client.Client {
	c, err := client.Dial(t.Context(), server.Addr, client.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

func TestANameStandsForAnID(t *testing.T) {
	t.Parallel()
	sh := shellAt(t, testenv.Serve(t))
	sh.mentions(1, `no such context: "@demo" (404)`, "log", "@demo")
	sh.mentions(1, "(404)", "append", "@demo", "--parent", "9", "a")
	sh.mentions(1, "(404)", "append", "@demo", "--if-head", "9", "a")
	sh.mentions(1, "append: invalid: the name is not UTF-8", "append", "@caf\xe9", "a")
	sh.mentions(1, "the limit is 1024", "append", "@"+strings.Repeat("n", 1025), "a")
	sh.lists(nil)

	sh.prints("context 1  turn 1  depth 0\n", "append", "@demo", "Hi")
	for range 2 {
		sh.prints("context 1  turn 2  depth 1\n", "append", "@demo", "--key", "k", "once")
	}
	sh.with("streamed").prints("context 2  turn 3  depth 0\n", "append", "@live", "--stream")
	sh.prints("turn 1  user\n    Hi\n\nturn 2  user\n    once\n\n", "log", "@demo")
	sh.prints("context 3  turn 2  depth 1\n", "fork", "@demo")
	sh.prints("context 4  turn 1  depth 0\n", "fork", "1", "--name", "@retry")
	sh.mentions(1, `context 4 is called "retry"`, "fork", "@demo", "--name", "retry")
	sh.lists([]string{"retry", "3", "live", "demo"})
}

func TestOddNamesWorkAndStayText(t *testing.T) {
	t.Parallel()
	sh := shellAt(t, testenv.Serve(t))
	tail := testenv.Start(t, sh.env, testenv.Binary(t), "tail", "--after", "0")
	shown := ""
	for i, name := range []string{"a/b", "100%2F", "..", " two words ", "2", "🙂", "@x", "new", "\x1b]0;x\a\n\t\u009b\u202e"} {
		shown += sh.exits(1, "log", "@"+name)
		sh.prints(fmt.Sprintf("context %d  turn %[1]d  depth 0\n", i+1), "append", "@"+name, "Hi")
		tail.Await("the turn", func() bool { return strings.Count(tail.Stdout(), "Hi") > i })
		sh.mentions(0, fmt.Sprint("turn ", i+1), "log", "@"+name)
		sh.lists([]string{name}, "--prefix", "@"+name)
		shown += sh.exits(0, "set", "@"+name, "--title", name, "--label", name, "--attribute", name+"="+name)
		shown += sh.exits(0, "rewind", "@"+name, "--json")
	}
	tail.Await("the last rewind", func() bool { return strings.Contains(tail.Stdout(), "context 9  emptied") })
	for _, text := range []string{shown, sh.exits(0, "ls"), tail.Stdout()} {
		if strings.ContainsAny(text, "\x1b\a\t\u009b\u202e") || !strings.Contains(text, `\x1b]0;x\a\n\t\u009b\u202e`) {
			t.Errorf("printed %q", text)
		}
	}
}

func TestSetChangesOnlyWhatItNames(t *testing.T) {
	t.Parallel()
	server := testenv.Serve(t)
	sh, c := shellAt(t, server), connectTo(t, server)
	sh.env = append(sh.env, "CXSTORE_UNLISTED=true", "CXSTORE_TITLE=for another command")
	for _, step := range []struct{ flags, want string }{
		{"--name demo --title T --label a --label b", `demo T [a b]  false`},
		{"--attribute user=u7 --attribute eq=a=1 --unlisted", `demo T [a b] {"eq":"a=1","user":"u7"} true`},
		{`--attributes {"n":{"k":1},"eq":null} --label c`, `demo T [c] {"n":{"k":1},"user":"u7"} true`},
		{"--remove-attribute n --unlisted=false --title= --name @b", `b  [c] {"user":"u7"} false`},
		{"--attributes null --label= --name=", `  []  false`},
	} {
		which := "1"
		if strings.HasPrefix(step.flags, "--name demo") {
			which = "@draft"
		}
		var result struct{ Version uint64 }
		sh.decode(&result, append([]string{"set", which, "--json"}, strings.Fields(step.flags)...)...)
		x, err := c.Describe(t.Context(), 1)
		if got := fmt.Sprintf("%s %s %v %s %v", x.Name, x.Title, x.Labels, x.Attributes, x.Unlisted); err != nil || got != step.want || x.Version != result.Version {
			t.Errorf("after %s: got %q at version %d, %v; want %q at %d", step.flags, got, x.Version, err, step.want, result.Version)
		}
	}
	sh.mentions(1, "set: conflict: wrong version: context 1 has version 5, not 4", "set", "1", "--title", "x", "--if-version", "4")
	sh.prints("context 1  turn 0  depth 0  version 6  @n\n", "set", "1", "--name", "n", "--if-version", "5")
	sh.mentions(1, "exists already", "set", "@n", "--title", "x", "--if-version", "0")
	sh.mentions(1, "object", "set", "1", "--attributes", "[1]")
	sh.mentions(1, "has no turn to fork from", "fork", "@n")
}

func TestRewindAndItsTail(t *testing.T) {
	t.Parallel()
	server := testenv.Serve(t)
	sh := shellAt(t, server)
	sh.with(strings.Repeat(`{"role": "user", "content": "a"}`, 4)).exits(0, "append", "@demo", "--input", "json")
	plain := testenv.Start(t, sh.env, testenv.Binary(t), "tail", "@demo", "--last", "1")
	asJSON := testenv.Start(t, sh.env, testenv.Binary(t), "tail", "@demo", "--last", "0", "--json")
	plain.Await("a turn", func() bool { return plain.Stdout() != "" })
	asJSON.Await("the start", func() bool { return asJSON.Stdout() != "" })

	sh.prints("context 1  turn 3  depth 2  version 2  @demo\nThe head was turn 4.\n", "rewind", "@demo")
	sh.mentions(1, "cannot take 4 turns back from context 1, which has 3", "rewind", "1", "--count", "4")
	sh.mentions(1, "has version 2, not 1", "rewind", "1", "--if-version", "1")
	sh.mentions(1, "no such turn", "rewind", "1", "--to", "9")
	sh.mentions(1, "(404)", "rewind", "@other")
	sh.prints(`{"context_id":1,"depth":0,"from_turn_id":3,"name":"demo","turn_id":1,"version":3}`+"\n", "rewind", "1", "--count", "2", "--if-version", "2", "--json")
	sh.exits(0, "rewind", "@demo", "--to", "0")
	sh.prints("", "log", "@demo")
	sh.exits(0, "set", "@demo", "--title", "Done", "--unlisted")

	for tail, want := range map[*testenv.Process]string{
		plain: "turn 4  user\n    a\n\ncontext 1  head set to turn 3, depth 2\n\ncontext 1  head set to turn 1, depth 0\n\ncontext 1  emptied\n\n" +
			"context 1  changed  version 5\n    name: demo\n    title: Done\n    unlisted\n\n",
		asJSON: `{"context_id":1,"depth":0,"event":"head_set","turn_id":0}
{"ancestor_turn_id":0,"context_id":1,"event":"head_moved","from_turn_id":1,"keep":0}
{"attributes":{},"context_id":1,"depth":0,"event":"changed","labels":[],"name":"demo","title":"Done","turn_id":0,"unlisted":true,"version":5}
`,
	} {
		tail.Await("the change", func() bool { return strings.Contains(tail.Stdout(), "Done") })
		if got := timeOfDay.ReplaceAllString(tail.Stdout(), ""); !strings.HasSuffix(got, want) || strings.Count(got, "changed") != 1 {
			t.Errorf("tail printed\n%s\nwant it to end with\n%s", got, want)
		}
	}
}

func TestRewindSparesATurnThatArrivesMeanwhile(t *testing.T) {
	t.Parallel()
	server := testenv.Serve(t)
	sh, c := shellAt(t, server), connectTo(t, server)
	sh.exits(0, "append", "@demo", "a")
	racing := wiretest.Relay(t, server.Addr, func(f *wiretest.Frame) wiretest.Verdict {
		if f.Type == wire.TypeGetContext {
			if _, err := c.Append(t.Context(), 1, client.JSON("t", []byte("1"))); err != nil {
				t.Error(err)
			}
		}
		return wiretest.Pass
	})
	sh.mentions(1, "wrong version", "rewind", "@demo", "--addr", racing)
	sh.mentions(1, "wrong version", "rewind", "@demo", "--addr", racing, "--to", "0")
	if head, err := c.Head(t.Context(), 1); err != nil || head.Len() != 3 {
		t.Errorf("the head is %+v, %v", head, err)
	}
}

func TestAJSONTurnKeepsItsBytes(t *testing.T) {
	t.Parallel()
	sh := shellAt(t, testenv.Serve(t))
	const exact = `{"b":1.0, "a":18446744073709551616,"a":"\ud83d<"}`
	for _, which := range []string{"new", "1", "@demo"} {
		sh.with(exact+"\n").exits(0, "append", which, "--input", "exact-json", "--type", "my.Item")
		sh.with(exact+"}").mentions(1, "invalid JSON at line 1", "append", which, "--input", "exact-json", "--type", "my.Item")
	}
	for _, which := range []string{"1", "@demo"} {
		sh.mentions(0, `,"data":`+exact+"}\n", "log", which, "--json")
		sh.mentions(0, "my.Item v1\n    "+exact+"\n\n", "log", which)
	}
}

func TestAppendWarnsOfMetadataOverItsLimit(t *testing.T) {
	t.Parallel()
	sh := shellAt(t, testenv.Serve(t))
	payload, err := msgpack.FromJSON(fmt.Appendf(nil, `{"30": {"10": {"70": "%070000d"}}}`, 0))
	if err != nil {
		t.Fatal(err)
	}
	for _, which := range []string{"new", "@demo"} {
		sh.with(string(payload)).mentions(0, "cxstore: warning: a turn's metadata", "append", which, "--input", "raw", "--type", "t")
	}
}

func TestLsPages(t *testing.T) {
	t.Parallel()
	server := testenv.Serve(t)
	sh, c := shellAt(t, server), connectTo(t, server)
	var names []string
	for range 3 {
		steps := make([]client.Step, lsPageSize*3/4)
		for i := range steps {
			steps[i].Name = fmt.Sprintf("n/%04d", len(names))
			names = append(names, steps[i].Name)
		}
		if _, err := c.Commit(t.Context(), steps...); err != nil {
			t.Fatal(err)
		}
	}
	sh.exits(0, "set", "@hidden", "--unlisted")
	const more = "There are more; --limit 0 prints all."
	sh.lists(names, "--prefix", "@", "--limit", "0")
	sh.lists(names, "--prefix", "n/", "--limit", fmt.Sprint(len(names)))
	sh.lists(append(slices.Clone(names[:lsPageSize]), more), "--prefix", "n/", "--limit", fmt.Sprint(lsPageSize))
	slices.Reverse(names)
	sh.lists(names, "--limit", "0", "id > 0")
	sh.lists([]string{"hidden", more}, "--unlisted", "--limit", "1")
	sh.mentions(0, "CONTEXT  NAME     TURNS", "ls", "--prefix", "n/0007")
}

func TestCommandsOnAReleasedServerAndItsStore(t *testing.T) {
	t.Parallel()
	bucket := t.TempDir()
	released := testenv.LaunchProgram(t, nil, testenv.Release(t, testenv.FirstRelease), "--bucket", bucket).Ready()
	current := testenv.Serve(t, "--bucket", bucket)
	for refusal, server := range map[string]*testenv.Server{"The server is older": released, "cxstore upgrade": current} {
		sh := shellAt(t, server)
		var head struct {
			ID json.Number `json:"context_id"`
		}
		sh.decode(&head, "append", "new", "a", "--json")
		id := head.ID.String()
		sh.exits(0, "append", id, "--input", "exact-json", "--type", "t", "[1.0]")
		sh.mentions(0, "[1.0]", "log", id)
		tail := testenv.Start(t, sh.env, testenv.Binary(t), "tail", id)
		tail.Await("the turns", func() bool { return strings.Contains(tail.Stdout(), "[1.0]") })
		sh.mentions(1, refusal, "append", "@demo", "a")
		sh.mentions(1, refusal, "set", id, "--title", "T")
		sh.mentions(1, refusal, "rewind", id)
		sh.lists(nil, "--prefix", "d")
		sh.mentions(0, "CONTEXT  TURNS", "ls")
	}
	c := connectTo(t, released)
	var creators errgroup.Group
	for range lsPageSize {
		creators.Go(func() error { _, err := c.Create(t.Context()); return err })
	}
	if err, all := creators.Wait(), shellAt(t, released).listed("--limit", "0"); err != nil || len(all) != lsPageSize+2 {
		t.Errorf("without cursors, ls lists %d contexts; %v", len(all), err)
	}
	released.Stop()
	current.Stop() // the count is that of the last checkpoint
	shellAt(t, testenv.Serve(t, "--bucket", bucket)).mentions(0, fmt.Sprint("Unindexed contexts  ", lsPageSize+2), "status")
}
