//go:build unix

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

// A cluster is frontends that come back on the same ports.
type cluster struct {
	t       testing.TB
	store   store
	servers []*testenv.Server
}

func startCluster(t testing.TB, s store, size int) *cluster {
	t.Helper()
	c := &cluster{t: t, store: s}
	for range size {
		c.servers = append(c.servers, s.launch(t, "--listen", testenv.FreeAddr(t), "--http", testenv.FreeAddr(t)))
	}
	for _, server := range c.servers {
		server.Ready()
	}
	return c
}

// revive undoes a signal.
func (c *cluster) revive(i int, signal syscall.Signal) {
	c.t.Helper()
	old := c.servers[i]
	if signal == syscall.SIGSTOP {
		old.Signal(syscall.SIGCONT)
		return
	}
	if err := old.Wait(); signal == syscall.SIGTERM && err != nil {
		c.t.Errorf("after SIGTERM: %v", err)
	}
	c.servers[i] = c.store.serve(c.t, "--listen", old.Addr, "--http", strings.TrimPrefix(old.URL, "http://"))
}

var signals = []struct {
	name   string
	signal syscall.Signal
}{{"SIGTERM", syscall.SIGTERM}, {"SIGKILL", syscall.SIGKILL}, {"SIGSTOP", syscall.SIGSTOP}}

const haproxyConfig = `
global
	maxconn 200
defaults
	mode tcp
	retries 3
	option redispatch 1
	timeout connect 5s
	timeout check 5s
	timeout client 10m
	timeout server 10m
listen cxstore
	bind %s
	balance roundrobin
	option httpchk GET /readyz
`

// balance starts HAProxy in front of the cluster, and returns its address.
func (c *cluster) balance() string {
	c.t.Helper()
	addr := testenv.FreeAddr(c.t)
	config := fmt.Sprintf(haproxyConfig, addr)
	for i, server := range c.servers {
		port := server.URL[strings.LastIndex(server.URL, ":")+1:]
		config += fmt.Sprintf("\tserver frontend%d %s check port %s inter 200ms rise 1 fall 2\n", i, server.Addr, port)
	}
	file := filepath.Join(c.t.TempDir(), "haproxy.cfg")
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		c.t.Fatal(err)
	}
	testenv.Start(c.t, nil, testenv.Need(c.t, "haproxy"), "-db", "-f", file).AwaitPort(addr)
	return addr
}

// dialEach connects through the balancer until it has n connections to each frontend.
func (c *cluster) dialEach(balancer string, n int) [][]*plainConn {
	c.t.Helper()
	index := make(map[string]int)
	for i, server := range c.servers {
		index[statusOf(c.t, server).Instance] = i
	}
	conns := make([][]*plainConn, len(c.servers))
	testenv.Eventually(c.t, "the balancer to reach every frontend", func() bool {
		conn := dialPlain(c.t, balancer)
		if instance, err := conn.frontend(); err == nil && len(conns[index[instance]]) < n {
			conns[index[instance]] = append(conns[index[instance]], conn)
		} else {
			_ = conn.conn.Close()
		}
		return !slices.ContainsFunc(conns, func(to []*plainConn) bool { return len(to) < n })
	})
	return conns
}

func TestFrontendsFailInTurnBehindHAProxy(t *testing.T) {
	testenv.Need(t, "haproxy")
	c := startCluster(t, throughAWSSDK(testenv.MinIO(t)).busy(), 3)
	balancer := c.balance()
	var everyone []*writer
	for _, s := range signals {
		// The sequencer goes first, and its heir may then be struck as well.
		first := awaitAgreement(t, c.servers...)
		for turn := range c.servers {
			victim := (first + turn) % len(c.servers)
			t.Logf("%s to frontend %d; the sequencer is %d", s.name, victim, awaitAgreement(t, c.servers...))
			everyone = append(everyone, c.strike(balancer, victim, s.signal)...)
		}
	}
	for _, server := range c.servers {
		server.Stop()
	}
	audit(t, c.store.serve(t).Addr, everyone...)
}

// strike sends one signal under load, and returns the writers of that load.
func (c *cluster) strike(balancer string, victim int, signal syscall.Signal) []*writer {
	t, size := c.t, len(c.servers)
	// One writer for each pair of frontends writes to one and reads from the other.
	conns := c.dialEach(balancer, 2*size)
	var writers, bystanders []*writer
	for from := range size {
		for to := range size {
			w := &writer{writes: conns[from][to], reads: conns[to][size+from], tolerant: from == victim || to == victim}
			if writers = append(writers, w); !w.tolerant {
				bystanders = append(bystanders, w)
			}
		}
	}
	// Our own client may see no error even when it is the victim's.
	instance := statusOf(t, c.servers[victim]).Instance
	own := ownClient{ctx: t.Context()}
	testenv.Eventually(t, "a client on the victim", func() bool {
		if own.Client != nil {
			_ = own.Close()
		}
		own.Client = connect(t, balancer)
		return must(own.Status(t.Context()))(t).Instance == instance
	})
	defer own.Close()
	rider := &writer{writes: own}

	running := startLoad(t, append(writers, rider)...)
	running.progress(5)
	c.servers[victim].Signal(signal)
	survivors := running.writers // a pause costs nobody a connection
	if signal != syscall.SIGSTOP {
		_ = c.servers[victim].Wait() // revive judges how it ended
		bystanders = append(bystanders, rider)
		survivors = bystanders
	}
	running.progress(15, bystanders...)
	c.revive(victim, signal)
	running.progress(5, survivors...)
	running.stop()
	for _, w := range writers {
		w.hangUp()
	}
	audit(t, c.servers[victim].Addr, running.writers...)
	return running.writers
}

func TestASequencerPausedUntilItsLogIsTrimmed(t *testing.T) {
	// The pause catches it with a segment on its way, which has landed or has not.
	// Once the log is trimmed that slot is free, and a repeat of the upload succeeds.
	for name, fault := range map[string]testenv.Fault{"landed": testenv.Mute, "not landed": testenv.Hang} {
		t.Run(name, func(t *testing.T) {
			service := testenv.MinIO(t)
			proxy := service.Proxy(t)
			s := throughMinIOSDK(service).busy()
			sleeper := throughMinIOSDK(proxy.S3).busy().serve(t)
			heir := s.follow(t, sleeper)
			reader := dialPlain(t, sleeper.Addr)
			id := must(reader.create())(t)
			caught := startLoad(t, plainWriters(t, sleeper.Addr, 3, true)...)
			caught.progress(10)
			oldLog := s.list(t, "log/")[0].Key
			oldLog = oldLog[:strings.LastIndex(oldLog, "/")+1]

			testenv.Eventually(t, "a segment's upload", watchFor(proxy, isSegmentPut, testenv.Treatment{Fault: fault}))
			sleeper.Signal(syscall.SIGSTOP)
			others := startLoad(t, plainWriters(t, heir.Addr, 2, false)...)
			fresh := must(dialPlain(t, heir.Addr).append(id, "", []byte("written during the pause")))(t)
			testenv.Eventually(t, "the old log to be trimmed to its seal", func() bool { return len(s.list(t, oldLog)) == 1 })

			// This read is the first thing that it sees when it wakes.
			if err := reader.send(wire.TypeGetHead, wire.ID(id)); err != nil {
				t.Fatal(err)
			}
			proxy.SetRule(nil)
			sleeper.Signal(syscall.SIGCONT)
			var head wire.Head
			if err := reader.receive(&head); statusCode(err) != 503 && (err != nil || head.Turn != fresh) {
				t.Errorf("on waking it gives head %d, %v; want %d", head.Turn, err, fresh)
			}
			caught.progress(10)
			caught.stop()
			others.stop()
			for _, server := range []*testenv.Server{sleeper, heir} {
				audit(t, server.Addr, slices.Concat(caught.writers, others.writers)...)
			}
		})
	}
}

func TestFiveFrontendsStartAtOnce(t *testing.T) {
	for name, open := range backends {
		t.Run(name, func(t *testing.T) {
			c := startCluster(t, open(t), 5)
			awaitAgreement(t, c.servers...)
			var writers []*writer
			for i, server := range c.servers {
				writers = append(writers, &writer{writes: dialPlain(t, server.Addr), reads: dialPlain(t, c.servers[(i+1)%5].Addr)})
			}
			running := startLoad(t, writers...)
			running.progress(10)
			running.stop()
			audit(t, c.servers[0].Addr, writers...)
		})
	}
}

func TestFullCPULoadCausesNoTakeover(t *testing.T) {
	c := startCluster(t, throughMinIOSDK(testenv.MinIO(t)), 3)
	awaitAgreement(t, c.servers...)
	before := statusOf(t, c.servers[0])
	var writers []*writer
	for _, server := range c.servers {
		writers = append(writers, plainWriters(t, server.Addr, 8, false)...)
	}
	running := startLoad(t, writers...)
	for range 4 * runtime.NumCPU() {
		testenv.Start(t, nil, "sh", "-c", "ulimit -t 20; while :; do :; done") // the limit ends it if we do not
	}
	time.Sleep(6 * time.Second) // four leases
	running.progress(5)
	running.stop()
	if after := statusOf(t, c.servers[0]); after.Epoch != before.Epoch {
		t.Errorf("the epoch went from %d to %d", before.Epoch, after.Epoch)
	}
}

// BenchmarkFailover reports how long writes through the followers pause when the
// sequencer gets a signal. Each iteration is one failover: use -benchtime=5x.
func BenchmarkFailover(b *testing.B) {
	for _, s := range signals {
		b.Run(s.name, func(b *testing.B) {
			c := startCluster(b, throughAWSSDK(testenv.MinIO(b)), 3)
			var pauses []time.Duration
			for b.Loop() {
				time.Sleep(settleTime)
				pauses = append(pauses, c.failOver(s.signal))
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(percentile(pauses, 50).Seconds(), "median-pause-s")
			b.ReportMetric(percentile(pauses, 100).Seconds(), "longest-pause-s")
		})
	}
}

// settleTime keeps failovers apart, since frontends are slower to take over
// from a sequencer that is itself new.
const settleTime = 10 * time.Second

// failOver returns the longest that any writer waited between acknowledgements.
func (c *cluster) failOver(signal syscall.Signal) (pause time.Duration) {
	victim := awaitAgreement(c.t, c.servers...)
	var writers []*writer
	for i, server := range c.servers {
		if i != victim {
			writers = append(writers, plainWriters(c.t, server.Addr, 2, false)...)
		}
	}
	running := startLoad(c.t, writers...)
	running.progress(20)
	c.servers[victim].Signal(signal)
	if signal != syscall.SIGSTOP {
		_ = c.servers[victim].Wait() // revive judges how it ended
	}
	running.progress(20)
	running.stop()
	c.revive(victim, signal)
	audit(c.t, c.servers[victim].Addr, writers...)
	for _, w := range writers {
		w.hangUp()
		for i := 1; i < len(w.outcomes); i++ {
			pause = max(pause, w.outcomes[i].at.Sub(w.outcomes[i-1].at))
		}
	}
	return pause
}
