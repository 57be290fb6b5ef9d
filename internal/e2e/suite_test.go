package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

func TestSuiteOnAFolder(t *testing.T) { runSuite(t, onFolder(t)) }
func TestSuiteOnMinIO(t *testing.T)   { runSuiteThroughEachSDK(t, testenv.MinIO(t)) }
func TestSuiteOnOtherS3(t *testing.T) { runSuiteThroughEachSDK(t, testenv.OtherS3(t)) }

func runSuiteThroughEachSDK(t *testing.T, service testenv.S3) {
	for name, through := range sdks {
		t.Run(name, func(t *testing.T) {
			s := through(service)
			s.url += "/stores/" + name
			s.directURL += "/stores/" + name
			runSuite(t, s)
		})
	}
}

// A story writes to a server, and returns the check of what it wrote.
type story func(t *testing.T, addr string) (check func(t *testing.T, addr string))

var stories = map[string]story{
	"conversation": conversation,
	"payloads":     payloadsOfAllSizes,
	"snapshot":     snapshot,
	"keys":         repeatedKeys,
	"pipelining":   pipelining,
	"errors":       refusals,
	"shell":        fromTheShell,
}

// runSuite checks every story three times: in the server's memory, replayed
// from the log after a crash, and read from tables after a graceful stop.
func runSuite(t *testing.T, s store) {
	server := s.serve(t)
	checks := make(map[string]func(*testing.T, string))
	for name, tell := range stories {
		t.Run("write/"+name, func(t *testing.T) { checks[name] = tell(t, server.Addr) })
	}
	checkAll := func(stage string) {
		for name, check := range checks {
			t.Run(stage+"/"+name, func(t *testing.T) { check(t, server.Addr) })
		}
	}
	checkAll("live")

	server.Kill()
	server = s.serve(t)
	checkAll("after a crash")

	payload := bytes.Repeat([]byte("a payload that plain zstd opens. "), 100)
	c := dialPlain(t, server.Addr)
	must(c.append(must(c.create())(t), "", payload))(t)
	server.Stop()
	t.Run("blob object", func(t *testing.T) { wantBlobObject(t, s, payload) })

	server = s.serve(t, "--cache-size", "0")
	checkAll("after a stop, with no cache")
	server.Stop()
}

func wantBlobObject(t *testing.T, s store, payload []byte) {
	hash := cas.Sum(payload).String()
	object, _, err := s.bucket(t).Get(t.Context(), "blobs/"+hash[:2]+"/"+hash+".zst")
	if err != nil {
		t.Fatal(err)
	}
	zstd := exec.Command(testenv.Need(t, "zstd"), "-d")
	zstd.Stdin = bytes.NewReader(object)
	if got := must(zstd.Output())(t); !bytes.Equal(got, payload) {
		t.Errorf("zstd -d gives %.40q; want the payload", got)
	}
}

func wantPayloads(t *testing.T, c *client.Client, id client.ContextID, want ...string) {
	t.Helper()
	var got []string
	var parent client.TurnID
	for depth, turn := range must(c.Last(t.Context(), id, 10_000))(t) {
		if turn.Depth != depth || turn.Parent != parent || turn.Type != turnType {
			t.Errorf("turn %d has depth %d, parent %d and type %q; want %d, %d and %q", turn.ID, turn.Depth, turn.Parent, turn.Type, depth, parent, turnType)
		}
		got, parent = append(got, string(turn.Payload)), turn.ID
	}
	if !slices.Equal(got, want) {
		t.Errorf("context %d holds %.30q; want %.30q", id, got, want)
	}
	if head := must(c.Head(t.Context(), id))(t); head.Turn != parent {
		t.Errorf("the head of context %d is turn %d; want %d", id, head.Turn, parent)
	}
}

func say(t *testing.T, c *client.Client, id client.ContextID, text string, options ...client.AppendOption) client.TurnID {
	t.Helper()
	return must(c.Append(t.Context(), id, content([]byte(text)), options...))(t).Turn
}

func create(t testing.TB, c *client.Client) client.ContextID {
	t.Helper()
	return must(c.Create(t.Context()))(t).Context
}

func conversation(t *testing.T, addr string) func(*testing.T, string) {
	c := connect(t, addr)
	main, empty := create(t, c), create(t, c)
	question := say(t, c, main, "question")
	answer := say(t, c, main, "answer")
	fork := must(c.Fork(t.Context(), answer))(t).Context
	say(t, c, fork, "follow-up")
	say(t, c, main, "better answer", client.WithParent(question))
	return func(t *testing.T, addr string) {
		c := connect(t, addr)
		wantPayloads(t, c, main, "question", "better answer")
		wantPayloads(t, c, fork, "question", "answer", "follow-up")
		wantPayloads(t, c, empty)
		if next := create(t, c); next <= fork {
			t.Errorf("a new context has id %d, after %d", next, fork)
		}
	}
}

func payloadsOfAllSizes(t *testing.T, addr string) func(*testing.T, string) {
	c := connect(t, addr)
	id := create(t, c)
	payloads := []string{"", "x", "x", strings.Repeat("shrinks well ", 100_000)}
	for _, size := range []int{10 << 10, 255 << 10, 256 << 10, 5 << 20} {
		payloads = append(payloads, string(buckettest.Noise(size)))
	}
	for _, payload := range payloads {
		say(t, c, id, payload)
	}
	return func(t *testing.T, addr string) { wantPayloads(t, connect(t, addr), id, payloads...) }
}

func snapshot(t *testing.T, addr string) func(*testing.T, string) {
	c := connect(t, addr)
	id := create(t, c)
	file := []byte("a file that no turn holds")
	root := must(c.PutBlob(t.Context(), file))(t)
	say(t, c, id, "with a snapshot", client.WithSnapshot(root))
	if err := c.AttachSnapshot(t.Context(), say(t, c, id, "given one later"), root); err != nil {
		t.Fatal(err)
	}
	return func(t *testing.T, addr string) {
		c := connect(t, addr)
		if got := must(c.Blob(t.Context(), root))(t); !bytes.Equal(got, file) {
			t.Errorf("the blob is %q; want %q", got, file)
		}
		if _, err := c.Append(t.Context(), id, content(nil), client.WithSnapshot(client.Hash{1})); !errors.Is(err, client.ErrNotFound) {
			t.Errorf("an append with a missing root gives %v; want %v", err, client.ErrNotFound)
		}
		wantPayloads(t, c, id, "with a snapshot", "given one later")
	}
}

func repeatedKeys(t *testing.T, addr string) func(*testing.T, string) {
	c := connect(t, addr)
	id, other := create(t, c), create(t, c)
	first := say(t, c, id, "once", client.WithKey("key"))
	say(t, c, id, "later")
	say(t, c, other, "a key belongs to its context", client.WithKey("key"))
	return func(t *testing.T, addr string) {
		c := connect(t, addr)
		if again := say(t, c, id, "once", client.WithKey("key")); again != first {
			t.Errorf("the repeat is turn %d; want %d", again, first)
		}
		wantPayloads(t, c, id, "once", "later")
		wantPayloads(t, c, other, "a key belongs to its context")
	}
}

func pipelining(t *testing.T, addr string) func(*testing.T, string) {
	c := dialPlain(t, addr)
	id := must(c.create())(t)
	payloads := make([]string, 200)
	for i := range payloads {
		payloads[i] = fmt.Sprint("pipelined ", i)
	}
	payloads[3] = string(buckettest.Noise(1 << 20)) // its upload must hold back those behind it
	var err error
	for _, payload := range payloads {
		err = errors.Join(err, c.send(wire.TypeAppendTurn, appendOf(id, []byte(payload))))
	}
	err = errors.Join(err, c.send(wire.TypeGetHead, wire.ID(id)))
	var placed wire.Appended
	for range payloads {
		err = errors.Join(err, c.receive(&placed))
	}
	var head wire.Head
	if err := errors.Join(err, c.receive(&head)); err != nil || head.Turn != placed.Turn {
		t.Errorf("a read behind the writes sees turn %d, %v; want %d", head.Turn, err, placed.Turn)
	}
	return func(t *testing.T, addr string) { wantPayloads(t, connect(t, addr), client.ContextID(id), payloads...) }
}

func refusals(t *testing.T, addr string) func(*testing.T, string) {
	id := must(dialPlain(t, addr).create())(t)
	spoil := func(change func(*wire.AppendTurn)) wire.AppendTurn {
		request := appendOf(id, []byte("never stored"))
		change(&request)
		return request
	}
	const unknown = 1 << 40
	return func(t *testing.T, addr string) {
		c := dialPlain(t, addr) // one connection, which must outlive them all
		for name, bad := range map[string]struct {
			kind wire.Type
			body wire.Message
			want uint32
		}{
			"unknown message": {99, wire.Raw(nil), 400},
			"truncated body":  {wire.TypeAppendTurn, wire.Raw("abc"), 400},
			"bad zstd":        {wire.TypeAppendTurn, spoil(func(a *wire.AppendTurn) { a.Compression = wire.CompressionZstd }), 400},
			"unknown context": {wire.TypeAppendTurn, appendOf(unknown, nil), 404},
			"unknown base":    {wire.TypeFork, wire.ID(unknown), 404},
			"unknown blob":    {wire.TypeGetBlob, wire.Hash{1}, 404},
			"unknown parent":  {wire.TypeAppendTurn, spoil(func(a *wire.AppendTurn) { a.Parent = unknown }), 409},
			"wrong hash":      {wire.TypeAppendTurn, spoil(func(a *wire.AppendTurn) { a.Hash[0]++ }), 409},
			"long key":        {wire.TypeAppendTurn, spoil(func(a *wire.AppendTurn) { a.Key = make([]byte, wire.MaxKeyLen+1) }), 413},
			"type not UTF-8":  {wire.TypeAppendTurn, spoil(func(a *wire.AppendTurn) { a.Type = "\xff" }), 422},
		} {
			if _, err := call[wire.Head](c, bad.kind, bad.body); statusCode(err) != bad.want {
				t.Errorf("%s: got %v; want error %d", name, err, bad.want)
			}
		}
		if head := must(c.head(id))(t); head != 0 {
			t.Errorf("a refused append became turn %d", head)
		}
	}
}

func fromTheShell(t *testing.T, addr string) func(*testing.T, string) {
	id := fmt.Sprint(create(t, connect(t, addr)))
	cxstore(t, "append", "--addr", addr, id, "Hello from a shell")
	return func(t *testing.T, addr string) {
		if log := cxstore(t, "log", "--addr", addr, id); !strings.Contains(log, "Hello from a shell") {
			t.Errorf("cxstore log prints %q", log)
		}
	}
}

// cxstore runs a subcommand that must succeed, and returns what it prints.
func cxstore(t *testing.T, args ...string) string {
	t.Helper()
	return outputOf(t, testenv.Start(t, nil, testenv.Binary(t), args...), args)
}

// outputOf waits for a command that must succeed.
func outputOf(t testing.TB, process *testenv.Process, args []string) string {
	t.Helper()
	if err := process.Wait(); err != nil {
		t.Fatalf("cxstore %s: %v", strings.Join(args, " "), err)
	}
	return process.Stdout()
}
