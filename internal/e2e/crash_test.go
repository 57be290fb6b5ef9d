package e2e

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

func TestKillUnderLoad(t *testing.T) {
	t.Run("folder", func(t *testing.T) { killAgainAndAgain(t, onFolder(t).busy(), 6) })
	t.Run("MinIO", func(t *testing.T) { killAgainAndAgain(t, throughAWSSDK(testenv.MinIO(t)).busy(), 4) })
}

func killAgainAndAgain(t *testing.T, s store, kills int) {
	var writers []*writer
	for _, batch := range []int{1, 1, 1, 2, 5, 20} {
		writers = append(writers, &writer{batch: batch, keyed: true, tolerant: true})
	}
	for round := 0; ; round++ {
		server := s.serve(t)
		if round > 0 {
			audit(t, server.Addr, writers...)
		}
		for _, w := range writers {
			w.writes, w.reads = dialPlain(t, server.Addr), nil
			w.repeatLastWrites(t)
		}
		if round == kills {
			audit(t, server.Addr, writers...)
			return
		}
		running := startLoad(t, writers...)
		running.progress(int64(5 + 4*round)) // so that kills meet checkpoints at different steps
		server.Kill()
		running.stop()
	}
}

// repeatLastWrites does what a client with keys does after a crash. An
// acknowledged write must give its first result, and one in doubt is settled.
func (w *writer) repeatLastWrites(t *testing.T) {
	t.Helper()
	for number := max(0, len(w.outcomes)-3); number < len(w.outcomes); number++ {
		first := w.outcomes[number]
		turn := must(w.write(number))(t)
		if first.err == nil && turn != first.turn {
			t.Fatalf("context %d: the repeat of write %d gives turn %d; want %d", w.context, number, turn, first.turn)
		}
		w.outcomes[number] = outcome{turn: turn}
	}
}

func TestAGracefulStopAnswersWhatIsInFlight(t *testing.T) {
	proxy := testenv.MinIO(t).Proxy(t)
	s := throughMinIOSDK(proxy.S3)
	server := s.serve(t)
	c := dialPlain(t, server.Addr)
	id := must(c.create())(t)

	uploading := watchFor(proxy, isSegmentPut, testenv.Treatment{Delay: 500 * time.Millisecond})
	if err := c.send(wire.TypeAppendTurn, appendOf(id, []byte("in flight"))); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the segment's upload", uploading)
	server.Signal(syscall.SIGTERM)
	var placed wire.Appended
	if err := c.receive(&placed); err != nil {
		t.Fatalf("the pending append: %v", err)
	}
	if _, err := c.replies.ReadByte(); !errors.Is(err, io.EOF) {
		t.Errorf("after the reply the connection gives %v; want a clean end", err)
	}
	if err := server.Wait(); err != nil {
		t.Fatal(err)
	}
	if head := must(dialPlain(t, s.serve(t).Addr).head(id))(t); head != placed.Turn {
		t.Errorf("after a restart the head is turn %d; want %d", head, placed.Turn)
	}
}

func TestASecondServerLosesNothing(t *testing.T) {
	for name, open := range backends {
		t.Run(name+"/as a follower", func(t *testing.T) {
			s := open(t).busy()
			first := s.serve(t)
			one := startLoad(t, plainWriters(t, first.Addr, 3, false)...)
			second := s.serve(t)
			two := startLoad(t, plainWriters(t, second.Addr, 3, false)...)
			two.progress(30)
			one.stop()
			two.stop()
			audit(t, first.Addr, two.writers...)
			audit(t, second.Addr, one.writers...)
		})
		t.Run(name+"/as a rival", func(t *testing.T) { rivals(t, open(t).busy()) })
	}
}

// rivals cannot reach each other, so each takes the other for dead and takes
// the log from it. Clients may see 503, but nothing acknowledged may be lost.
func rivals(t *testing.T, s store) {
	deadEnd := httptest.NewUnstartedServer(nil)
	deadEnd.Config.ConnState = func(conn net.Conn, _ http.ConnState) { _ = conn.Close() }
	deadEnd.Start()
	defer deadEnd.Close()
	unreachable := []string{"--advertise", deadEnd.Listener.Addr().String()}

	first := s.serve(t, unreachable...)
	here, there := plainWriters(t, first.Addr, 3, true), plainWriters(t, first.Addr, 3, true)
	one := startLoad(t, here...)
	for _, w := range there {
		w.context = must(w.writes.create())(t)
	}
	one.progress(10)
	second := s.serve(t, unreachable...)
	for _, w := range there {
		w.writes = dialPlain(t, second.Addr)
	}
	two := startLoad(t, there...)
	for _, side := range []*load{two, one, two} {
		side.progress(3)
	}
	first.Kill()
	second.Kill()
	one.stop()
	two.stop()

	judge := s.serve(t)
	if epoch := statusOf(t, judge).Epoch; epoch < 4 {
		t.Errorf("the epoch is %d, so the rivals did not take the log from each other", epoch)
	}
	audit(t, judge.Addr, slices.Concat(here, there)...)
}

func TestServeRefusesAWrongBucket(t *testing.T) {
	service := testenv.MinIO(t)
	missing := service
	missing.Bucket = "absent"
	careless := service.Proxy(t)
	careless.SetRule(func(r testenv.Request) (treatment testenv.Treatment) {
		if r.Method == http.MethodPut { // as a service does that ignores conditions
			treatment.Reply = func(w http.ResponseWriter) { w.Header().Set("ETag", `"accepted"`) }
		}
		return treatment
	})
	for name, through := range sdks {
		denied := through(service)
		denied.env = append(denied.env, "AWS_SECRET_ACCESS_KEY=wrong")
		for want, s := range map[string]store{
			"does not exist":                      through(missing),
			"does not accept the credentials":     denied,
			"does not enforce conditional writes": through(careless.S3),
		} {
			t.Run(fmt.Sprint(name, "/", want), func(t *testing.T) {
				server := s.launch(t)
				if err := server.Wait(); err == nil || !strings.Contains(server.Logs(), want) {
					t.Errorf("serve ends with %v; want a failure that says %q", err, want)
				}
			})
		}
	}
}
