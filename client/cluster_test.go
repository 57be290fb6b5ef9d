package client_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
)

const oftenCheckpoints = "checkpoint=100ms,trim=500ms"

// cluster starts frontends on one bucket. The first is the sequencer, until it stalls
// and another takes over, which a test must allow for at any moment.
func cluster(t *testing.T, size int, tuning string) []*testenv.Server {
	bucket := t.TempDir()
	servers := make([]*testenv.Server, size)
	for i := range servers {
		servers[i] = testenv.Launch(t, []string{"CXSTORE_TEST_TUNING=" + tuning}, "--bucket", bucket).Ready()
	}
	return servers
}

func addresses(servers ...*testenv.Server) string {
	addrs := make([]string, len(servers))
	for i, server := range servers {
		addrs[i] = server.Addr
	}
	return strings.Join(addrs, ",")
}

func statusOf(t *testing.T, c *client.Client) client.Status {
	t.Helper()
	status, err := c.Status(patient(t))
	check(t, err)
	return status
}

func TestOneOfFiftyWritersWinsAHead(t *testing.T) {
	t.Parallel()
	servers := cluster(t, 3, oftenCheckpoints)
	writers := make([]*client.Client, 50)
	for i := range writers {
		writers[i] = connect(t, servers[i%len(servers)].Addr)
	}
	id, _ := conversation(t, writers[0])
	var (
		head client.TurnID
		want []string
	)
	for round := range 10 {
		group, ctx := errgroup.WithContext(patient(t))
		won := make([][]client.Head, len(writers))
		for i, c := range writers {
			group.Go(func() (err error) {
				won[i], err = c.AppendBatch(ctx, id, []client.Content{text(fmt.Sprint(i, " asks")), text(fmt.Sprint(i, " answers"))}, client.IfHead(head))
				if errors.Is(err, client.ErrHeadMoved) {
					return nil
				}
				return err
			})
		}
		check(t, group.Wait())
		for i, heads := range won {
			if heads != nil {
				head, want = heads[1].Turn, append(want, fmt.Sprint(i, " asks"), fmt.Sprint(i, " answers"))
			}
		}
		if winners := len(want)/2 - round; winners != 1 {
			t.Fatalf("round %d has %d winners", round, winners)
		}
	}
	if got := payloads(history(t, writers[1], id)); !slices.Equal(got, want) {
		t.Errorf("the context has %q, want %q", got, want)
	}
}

func TestARepeatedBatchKeyReturnsTheFirstResult(t *testing.T) {
	t.Parallel()
	servers := cluster(t, 2, oftenCheckpoints)
	first, second := connect(t, servers[0].Addr), connect(t, servers[1].Addr)
	id, _ := conversation(t, first)
	batch := func(c *client.Client, texts ...string) []client.Head {
		t.Helper()
		heads, err := c.AppendBatch(patient(t), id, []client.Content{text(texts[0]), text(texts[1])}, client.WithKey("k"), client.IfHead(0))
		check(t, err)
		return heads
	}
	want := batch(first, "a", "b")
	repeat := func(when string) {
		t.Helper()
		if got := batch(second, "x", "y"); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", when, got, want)
		}
	}
	repeat("on another frontend")
	say(t, first, id, "c")
	written := statusOf(t, first).Position
	testenv.Eventually(t, "a checkpoint", func() bool { return statusOf(t, first).Covered >= written })
	repeat("after a checkpoint")
	servers[0].Kill()
	repeat("after a takeover")
	if got := payloads(history(t, second, id)); !slices.Equal(got, []string{"a", "b", "c"}) {
		t.Errorf("the context has %q", got)
	}
}

// The writers lose their frontends too, so this also shows that they ride that out.
func TestSubscribersGetEachTurnOnceThroughFailures(t *testing.T) {
	t.Parallel()
	servers := cluster(t, 4, oftenCheckpoints)
	observer := connect(t, servers[3].Addr)
	id, _ := conversation(t, observer)
	other, _ := conversation(t, observer)

	var (
		stop    atomic.Bool
		acked   atomic.Int64
		writers errgroup.Group
	)
	ctx := patient(t)
	for i, target := range []client.ContextID{id, id, other} {
		c := connect(t, addresses(servers[i], servers[3]))
		writers.Go(func() error {
			for n := 0; !stop.Load(); n++ {
				if _, err := c.Append(ctx, target, text(fmt.Sprint(i, n))); err != nil {
					return err
				}
				acked.Add(1)
			}
			return nil
		})
	}
	awaitProgress := func() {
		t.Helper()
		turns, position := acked.Load()+50, statusOf(t, observer).Position
		testenv.Eventually(t, "turns and a checkpoint", func() bool { return acked.Load() > turns && statusOf(t, observer).Covered > position })
	}

	awaitProgress()
	var (
		got     [2][]client.TurnID
		live    atomic.Int64
		readers errgroup.Group
	)
	for i, target := range []client.ContextID{id, 0} {
		// The client's own connection takes the first address, and the subscription the next.
		c := connect(t, addresses(servers[3], servers[1], servers[0], servers[2]))
		readers.Go(func() error {
			for event, err := range c.Subscribe(ctx, client.Subscription{Context: target}) {
				turn, isTurn := event.(client.Turn)
				switch {
				case err != nil || string(turn.Payload) == "end":
					return err
				case isTurn:
					got[i] = append(got[i], turn.ID)
				default:
					live.Add(1)
				}
			}
			return nil
		})
	}
	testenv.Eventually(t, "the subscribers to catch up", func() bool { return live.Load() == 2 })
	for _, fail := range []func(){servers[1].Kill, servers[0].Kill, servers[2].Stop} {
		awaitProgress()
		fail()
	}
	awaitProgress()
	stop.Store(true)
	check(t, writers.Wait())

	var want [2][]client.TurnID
	for _, turn := range slices.Concat(history(t, observer, id), history(t, observer, other)) {
		if want[1] = append(want[1], turn.ID); turn.Context == id {
			want[0] = append(want[0], turn.ID)
		}
	}
	slices.Sort(want[1])
	say(t, observer, id, "end")
	check(t, readers.Wait())
	if epoch := statusOf(t, observer).Epoch; len(want[1]) != int(acked.Load()) || epoch == 1 || live.Load() != 2 {
		t.Errorf("%d turns stored, %d acknowledged; %d markers; the epoch is %d", len(want[1]), acked.Load(), live.Load(), epoch)
	}
	for i := range got {
		if !slices.Equal(got[i], want[i]) {
			t.Errorf("subscriber %d got\n%v, want\n%v", i, got[i], want[i])
		}
	}
}

func TestAMovedHeadIsReported(t *testing.T) {
	t.Parallel()
	servers := cluster(t, 2, oftenCheckpoints)
	writer, reader := connect(t, servers[0].Addr), connect(t, servers[1].Addr)
	id, turns := conversation(t, writer, "a", "b", "c")
	_, foreign := conversation(t, writer, "p")
	moved := func(f feed, from, ancestor client.TurnID, keep int) {
		t.Helper()
		if got, want := expect[client.HeadMoved](f), (client.HeadMoved{Context: id, From: from, Ancestor: ancestor, Keep: keep}); got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	}

	live := subscribe(t, reader, client.Subscription{Context: id, After: turns[2]})
	expect[client.Live](live)
	x := say(t, writer, id, "x", client.WithParent(turns[1]))
	moved(live, turns[2], turns[1], 2)
	live.expectTurns("x")

	late := subscribe(t, reader, client.Subscription{Context: id, After: turns[2]})
	moved(late, turns[2], turns[1], 2)
	late.expectTurns("x")
	expect[client.Live](late)

	say(t, writer, id, "q", client.WithParent(foreign[0]))
	moved(live, x, 0, 0)
	live.expectTurns("p", "q")
}

var bucketCounter = regexp.MustCompile(`(?m)^cxstore_bucket_requests_total\{op="(\w+)"\} (\d+)$`)

// bucketRequests returns how many whole objects a frontend has read, and how many other requests it has made.
func bucketRequests(t *testing.T, server *testenv.Server) (gets, others int) {
	response, err := http.Get(server.URL + "/metrics")
	check(t, err)
	page, err := io.ReadAll(response.Body)
	check(t, errors.Join(err, response.Body.Close()))
	for _, match := range bucketCounter.FindAllStringSubmatch(string(page), -1) {
		count, err := strconv.Atoi(match[2])
		check(t, err)
		if match[1] == "get" {
			gets += count
		} else {
			others += count
		}
	}
	if gets == 0 {
		t.Fatal("the frontend does not count its bucket requests")
	}
	return gets, others
}

// sparesTheBucket reports whether the frontends left the bucket alone during work.
// The sequencer renews its lease meanwhile, with one read each 400 ms.
func sparesTheBucket(t *testing.T, servers []*testenv.Server, work func()) bool {
	count := func() (gets, others int) {
		for _, server := range servers {
			g, o := bucketRequests(t, server)
			gets, others = gets+g, others+o
		}
		return gets, others
	}
	start := time.Now()
	gets, others := count()
	work()
	getsNow, othersNow := count()
	t.Logf("%d reads and %d other requests in %v", getsNow-gets, othersNow-others, time.Since(start))
	return getsNow-gets <= int(time.Since(start)/(400*time.Millisecond))+1 && othersNow == others
}

func openStream(t *testing.T, c *client.Client, id client.ContextID) *client.Stream {
	t.Helper()
	stream, err := c.OpenStream(patient(t), id, "test.Text")
	check(t, err)
	return stream
}

func write(t *testing.T, stream *client.Stream, data string) {
	t.Helper()
	_, err := io.WriteString(stream, data)
	check(t, err)
}

// Chunks are lost while frontends link up anew, so each kind is sent until it has arrived.
func TestChunksCrossFrontendsWithoutTheBucket(t *testing.T) {
	t.Parallel()
	servers := cluster(t, 3, "checkpoint=1h")
	writer, reader := connect(t, servers[1].Addr), connect(t, servers[2].Addr)
	id, _ := conversation(t, writer)
	var (
		chunks, abandoned, committed atomic.Int64
		reading                      sync.WaitGroup
	)
	t.Cleanup(reading.Wait)
	reading.Go(func() {
		for event, err := range reader.Subscribe(t.Context(), client.Subscription{Context: id, Chunks: true}) {
			switch chunk, isChunk := event.(client.Chunk); {
			case err != nil && t.Context().Err() == nil:
				t.Error(err)
			case !isChunk:
			case chunk.Done && chunk.Turn == 0:
				abandoned.Add(1)
			case chunk.Done:
				committed.Store(int64(chunk.Turn))
			case string(chunk.Data) != "ab" || chunk.Offset%2 != 0 || chunk.Type != "test.Text":
				t.Errorf("got %+v", chunk)
			default:
				chunks.Add(1)
			}
		}
	})

	// A round may overlap a frontend's own chores. If chunks used the bucket, no round would be quiet.
	const round = 200
	stream := openStream(t, writer, id)
	testenv.Eventually(t, "chunks that cause no bucket request", func() bool {
		return sparesTheBucket(t, servers, func() {
			goal := chunks.Load() + round
			testenv.Eventually(t, "chunks to arrive", func() bool {
				for range round {
					write(t, stream, "ab")
				}
				return chunks.Load() >= goal
			})
		})
	})
	testenv.Eventually(t, "the end of an abandoned stream", func() bool {
		check(t, openStream(t, writer, id).Close())
		return abandoned.Load() > 0
	})
	if turns := history(t, reader, id); len(turns) > 0 {
		t.Errorf("abandoned streams left %q", payloads(turns))
	}
	var turns []client.TurnID
	testenv.Eventually(t, "the end of a committed stream", func() bool {
		head, err := openStream(t, writer, id).Commit(text("whole"))
		check(t, err)
		turns = append(turns, head.Turn)
		return slices.Contains(turns, client.TurnID(committed.Load()))
	})
}

// Each frontend has a subscriber of its own, whose chunks cross no link.
func TestAStreamStartsAgainOnAnotherFrontend(t *testing.T) {
	t.Parallel()
	servers := cluster(t, 2, "checkpoint=1h")
	writer := connect(t, addresses(servers...))
	id, _ := conversation(t, writer)
	watch := func(server *testenv.Server) feed {
		f := subscribe(t, connect(t, server.Addr), client.Subscription{Context: id, Chunks: true})
		expect[client.Live](f)
		return f
	}

	before := watch(servers[0])
	stream := openStream(t, writer, id)
	write(t, stream, "one ")
	first := expect[client.Chunk](before)
	servers[0].Kill()
	after := watch(servers[1])
	write(t, stream, "two")
	if again := expect[client.Chunk](after); string(again.Data) != "one two" || again.Offset != 0 || again.Stream == first.Stream {
		t.Errorf("the stream began as %+v, and again as %+v", first, again)
	}
	head, err := stream.Commit(text("whole"))
	check(t, errors.Join(err, stream.Close()))
	for range 2 {
		switch event := after.next().(type) {
		case client.Chunk:
			if !event.Done || event.Turn != head.Turn {
				t.Errorf("a committed stream ends with %+v", event)
			}
		case client.Turn:
			if event.ID != head.Turn || string(event.Payload) != "whole" {
				t.Errorf("it became %+v", event)
			}
		}
	}
}

func TestAnExpiredStreamCanStillBeCommitted(t *testing.T) {
	t.Parallel()
	c := connect(t, testenv.Serve(t, "--stream-timeout", "50ms").Addr)
	id, _ := conversation(t, c)
	stream := openStream(t, c, id)
	testenv.Eventually(t, "the stream to expire", func() bool {
		_, err := io.WriteString(stream, "a")
		return errors.Is(err, client.ErrNotFound)
	})
	_, err := stream.Commit(text("whole"))
	check(t, err)
	if _, err := stream.Commit(text("again")); !errors.Is(err, client.ErrClosed) {
		t.Errorf("a second commit: %v", err)
	}
	if got := payloads(history(t, c, id)); !slices.Equal(got, []string{"whole"}) {
		t.Errorf("the context has %q", got)
	}
}
