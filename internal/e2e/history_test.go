package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

// checkpointAfter makes a checkpoint follow so many segments, and nothing else,
// so that a store has the same objects however slow the machine is.
func (s store) checkpointAfter(segments int) store {
	s.env = append(slices.Clone(s.env), fmt.Sprint("CXSTORE_TEST_TUNING=checkpoint=1h,bytes=1000000000,memtable=1000000000,segments=", segments))
	return s
}

// inOneTable returns a proxy to a store of what fill writes, in so many writes.
// It awaits their checkpoint, which may take longer than a stop allows.
func inOneTable(t *testing.T, writes int, fill func(*client.Client)) *testenv.Proxy {
	service := testenv.MinIO(t)
	server := throughAWSSDK(service).checkpointAfter(writes).serve(t)
	defer server.Stop()
	fill(connect(t, server.Addr))
	server.Await("a checkpoint", func() bool { return statusOf(t, server).Covered > 0 })
	return service.Proxy(t)
}

// appendDepths appends count turns whose payloads are their depths, and returns the last.
func appendDepths(t *testing.T, c *client.Client, id client.ContextID, first, count int) (last client.TurnID) {
	t.Helper()
	contents := make([]client.Content, count)
	for i := range contents {
		contents[i] = content([]byte(strconv.Itoa(first + i)))
	}
	for batch := range slices.Chunk(contents, wire.MaxBatchTurns) {
		last = must(c.AppendBatch(t.Context(), id, batch))(t)[len(batch)-1].Turn
	}
	return last
}

// coldRange checks a range of [appendDepths] on a new server, and returns how
// many requests that took. It leaves out those of the lease and the log.
func coldRange(t *testing.T, proxy *testenv.Proxy, id client.ContextID, from, count int) int {
	t.Helper()
	server := throughAWSSDK(proxy.S3).serve(t)
	defer server.Stop()
	c := connect(t, server.Addr)
	defer c.Close()

	var turns []client.Turn
	requests := proxy.During(func() { turns = must(c.Range(t.Context(), id, from, count))(t) })
	if len(turns) != count {
		t.Fatalf("got %d turns from depth %d; want %d", len(turns), from, count)
	}
	for i, turn := range turns {
		if turn.Depth != from+i || string(turn.Payload) != strconv.Itoa(from+i) || i > 0 && turn.Parent != turns[i-1].ID {
			t.Fatalf("at depth %d is %+v", from+i, turn)
		}
	}
	requests = slices.DeleteFunc(requests, func(r testenv.Request) bool {
		return !strings.HasPrefix(r.Key, "tables/") && !strings.HasPrefix(r.Key, "packs/") && !strings.HasPrefix(r.Key, "blobs/")
	})
	if t.Logf("%d turns from depth %d took %d requests", count, from, len(requests)); len(requests) == 0 {
		t.Fatal("the read was not cold")
	}
	return len(requests)
}

func TestARangeCostsTheSameAtTheRootAsAtTheHead(t *testing.T) {
	t.Parallel()
	const length, page = 100_000, 100
	var id client.ContextID
	proxy := inOneTable(t, 2+length/wire.MaxBatchTurns, func(c *client.Client) {
		id = create(t, c)
		appendDepths(t, c, id, 0, length)
	})
	head, root := coldRange(t, proxy, id, length-page, page), coldRange(t, proxy, id, 0, page)
	if head > 12 || root > head+4 { // the root has an index and a block of its own
		t.Errorf("%d turns took %d requests at the head, and %d at the root", page, head, root)
	}
}

func TestAChainOfForksCostsWhatIsAskedFor(t *testing.T) {
	t.Parallel()
	const forks, each = 100, 200 // so that no two forks share a block
	const length = (1 + forks) * each
	var id client.ContextID
	proxy := inOneTable(t, 2*(1+forks), func(c *client.Client) {
		var last client.TurnID
		for depth := 0; depth < length; depth += each {
			id = must(c.Fork(t.Context(), last))(t).Context
			last = appendDepths(t, c, id, depth, each)
		}
	})
	for _, read := range []struct{ from, count, most int }{
		{length - each, each, 12},
		{length - 10*each, 10 * each, 12 + 3*10},
		{0, each, forks / 4}, // it skips most of the forks between
		{0, length, 3 * forks},
	} {
		if requests := coldRange(t, proxy, id, read.from, read.count); requests > read.most {
			t.Errorf("%d turns from depth %d took %d requests; want at most %d", read.count, read.from, requests, read.most)
		}
	}
}

func payloadOf(id client.ContextID) string { return fmt.Sprint("the only turn of context ", id) }

// everyKindOfObject returns a store whose contexts 1 and 2 are in a table and a
// pack, 3 and 4 in a second table and loose blobs, and 5 and 6 only in the log.
func everyKindOfObject(t *testing.T) store {
	s := onFolder(t).checkpointAfter(1000)
	run := func(args ...string) *testenv.Server {
		server := s.serve(t, args...)
		c := connect(t, server.Addr)
		defer c.Close()
		for range 2 {
			id := create(t, c)
			say(t, c, id, payloadOf(id))
		}
		return server
	}
	run("--loose-limit", "0").Stop()
	run().Stop()
	run().Kill()
	return s
}

func TestDamageIsNamedAndNeverServed(t *testing.T) {
	t.Parallel()
	whole := everyKindOfObject(t)
	first := func(prefix string) string { return whole.list(t, prefix)[0].Key }
	log := whole.list(t, "log/")
	lastSegment := log[len(log)-1].Key
	for _, damage := range []struct {
		name, key string
		at        int // from the end, if negative
		lost      int // contexts; 0 if no server may start, since any could be affected
	}{
		{"manifest", "manifest", -10, 0},
		{"segment's records", lastSegment, -10, 0},
		{"segment's payload", lastSegment, 25, 1},
		{"table", first("tables/"), -10, 2},
		{"pack", first("packs/"), -10, 1},
		{"blob", first("blobs/"), -10, 1},
	} {
		for how, spoil := range map[string]func(data []byte, at int) []byte{
			"flipped": func(data []byte, at int) []byte { data[at] ^= 1; return data },
			"missing": func(data []byte, at int) []byte { return slices.Delete(data, at, at+1) },
		} {
			t.Run(damage.name+"/"+how, func(t *testing.T) {
				t.Parallel()
				s := onFolder(t)
				data := must(os.ReadFile(filepath.Join(whole.url, damage.key)))(t)
				data = spoil(data, (len(data)+damage.at)%len(data))
				if err := errors.Join(os.CopyFS(s.url, os.DirFS(whole.url)), os.WriteFile(filepath.Join(s.url, damage.key), data, 0o600)); err != nil {
					t.Fatal(err)
				}
				if server := s.launch(t); damage.lost > 0 {
					wantLost(t, connect(t, server.Ready().Addr), damage.key, damage.lost)
				} else if err := server.Wait(); err == nil || !strings.Contains(server.Logs(), damage.key+" is damaged") {
					t.Errorf("the server ended with %v, and did not name %s", err, damage.key)
				}
			})
		}
	}
}

// wantLost reads [everyKindOfObject]. Each context must be right, or name key.
func wantLost(t *testing.T, c *client.Client, key string, want int) {
	t.Helper()
	var lost []client.ContextID
	for id := client.ContextID(1); id <= 6; id++ {
		turns, err := c.Last(t.Context(), id, 10)
		if refusal, ok := errors.AsType[*client.Error](err); ok && refusal.Code == "DAMAGED" && strings.Contains(refusal.Message, key) {
			lost = append(lost, id)
		} else if err != nil || len(turns) != 1 || string(turns[0].Payload) != payloadOf(id) {
			t.Errorf("context %d gives %+v, %v", id, turns, err)
		}
	}
	if len(lost) != want {
		t.Errorf("contexts %v do not read; want %d of them", lost, want)
	}
}

// A model is a store in its plainest form. Index 0 of each slice means none.
type model struct {
	*rand.Rand
	turns []modelTurn
	heads []client.TurnID
	keys  map[modelKey]client.TurnID
}

type modelTurn struct {
	id, parent client.TurnID
	depth      int
	payload    string
}

type modelKey struct {
	context client.ContextID
	key     string
}

func (m *model) anyTurn() client.TurnID { return client.TurnID(m.IntN(len(m.turns))) }

func (m *model) chain(tip client.TurnID) (turns []modelTurn) {
	for ; tip != 0; tip = m.turns[tip].parent {
		turns = append(turns, m.turns[tip])
	}
	slices.Reverse(turns)
	return turns
}

func (m *model) fork(t *testing.T, c *client.Client, base client.TurnID) {
	want := client.Head{Context: client.ContextID(len(m.heads)), Turn: base, Depth: m.turns[base].depth}
	if got := must(c.Fork(t.Context(), base))(t); got != want {
		t.Fatalf("a fork gives %+v; want %+v", got, want)
	}
	m.heads = append(m.heads, base)
}

// append may repeat a key, name a parent, or expect a head, rightly or wrongly.
func (m *model) append(t *testing.T, c *client.Client, id client.ContextID) {
	key, parent, expected := modelKey{id, fmt.Sprint("key ", m.IntN(40))}, m.heads[id], m.heads[id]
	options := []client.AppendOption{client.WithKey(key.key)}
	switch other := m.anyTurn(); m.IntN(8) {
	case 0:
		if other != 0 {
			parent, options = other, append(options, client.WithParent(other))
		}
	case 1:
		expected = other
		fallthrough
	case 2:
		options = append(options, client.IfHead(expected))
	}
	payload := strings.Repeat(fmt.Sprint(m.IntN(50)), m.IntN(5))
	got, err := c.Append(t.Context(), id, content([]byte(payload)), options...)

	if m.keys[key] == 0 {
		if expected != m.heads[id] {
			if !errors.Is(err, client.ErrHeadMoved) {
				t.Fatalf("an append that expects the wrong head gives %+v, %v", got, err)
			}
			return
		}
		turn := modelTurn{client.TurnID(len(m.turns)), parent, len(m.chain(parent)), payload}
		m.turns, m.heads[id], m.keys[key] = append(m.turns, turn), turn.id, turn.id
	}
	if want := (client.Head{Context: id, Turn: m.keys[key], Depth: m.turns[m.keys[key]].depth}); got != want || err != nil {
		t.Fatalf("an append gives %+v, %v; want %+v", got, err, want)
	}
}

// read asks for up to n turns in each way.
func (m *model) read(t *testing.T, c *client.Client, id client.ContextID, n int) {
	expect := func(what string, turns []client.Turn, want []modelTurn) {
		var got []modelTurn
		for _, turn := range turns {
			got = append(got, modelTurn{turn.ID, turn.Parent, turn.Depth, string(turn.Payload)})
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%s of context %d gives %v; want %v", what, id, got, want)
		}
	}
	chain := m.chain(m.heads[id])
	at := m.IntN(len(chain) + 1)
	expect("Last", must(c.Last(t.Context(), id, n))(t), chain[max(0, len(chain)-n):])
	expect("Range", must(c.Range(t.Context(), id, at, n))(t), chain[at:min(at+n, len(chain))])
	if at < len(chain) {
		expect("Before", must(c.Before(t.Context(), chain[at].id, n))(t), chain[max(0, at-n):at])
	}
}

func TestRandomOperationsAgreeWithAModel(t *testing.T) {
	t.Parallel()
	s := onFolder(t).busy()
	m := &model{rand.New(rand.NewPCG(1, 2)), make([]modelTurn, 1), make([]client.TurnID, 1), make(map[modelKey]client.TurnID)}
	kill, stop := (*testenv.Server).Kill, (*testenv.Server).Stop
	for _, end := range []func(*testenv.Server){stop, kill, stop, kill, stop} {
		server := s.serve(t)
		c := connect(t, server.Addr)
		for id := 1; id < len(m.heads); id++ {
			m.read(t, c, client.ContextID(id), 1+len(m.turns))
		}
		m.fork(t, c, 0)
		for range 200 {
			switch id, kind := client.ContextID(1+m.IntN(len(m.heads)-1)), m.IntN(100); {
			case kind < 3:
				m.fork(t, c, m.anyTurn())
			case kind < 70:
				m.append(t, c, id)
			default:
				m.read(t, c, id, 1+m.IntN(10))
			}
		}
		_ = c.Close()
		end(server)
	}
}
