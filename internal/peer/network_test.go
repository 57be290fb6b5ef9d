package peer

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
)

const patience = time.Minute

// patient limits never time a handshake out, however slow the machine.
var patient = limits{handshakes: 8, handshakeTime: 10 * patience}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		if closer, ok := any(value).(io.Closer); ok {
			t.Cleanup(func() { _ = closer.Close() })
		}
		return value
	}
}

func start(t *testing.T, b bucket.Bucket, bounds limits) *Network {
	t.Helper()
	return must(listen(t.Context(), b, "127.0.0.1:0", "", bounds))(t)
}

func dialPlain(t *testing.T, addr string) net.Conn {
	t.Helper()
	conn := must(new(net.Dialer).DialContext(t.Context(), "tcp", addr))(t)
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		t.Fatal(err)
	}
	return conn
}

// connect links two frontends, and proves that the link accepted is the one dialed.
func connect(t *testing.T, from, to *Network) (dialed, accepted io.ReadWriteCloser) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	dialed = must(from.Dial(ctx, to.Addr()))(t)
	accepted = must(to.Accept(ctx))(t)
	send(t, dialed, accepted, []byte("hello"))
	return dialed, accepted
}

func send(t *testing.T, from io.Writer, to io.Reader, message []byte) {
	t.Helper()
	written := make(chan error, 1)
	go func() {
		_, err := from.Write(message)
		written <- err
	}()
	got := make([]byte, len(message))
	must(io.ReadFull(to, got))(t)
	if err := <-written; err != nil || !bytes.Equal(got, message) {
		t.Fatalf("a message of %d bytes did not arrive whole: %v", len(message), err)
	}
}

func wantHangUp(t *testing.T, conn io.Reader) {
	t.Helper()
	got, err := io.ReadAll(conn)
	if len(got) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("read %q, %v; want a hang-up and no data", got, err)
	}
}

func TestLinkCarriesBytesBothWaysAndOutlivesItsNetwork(t *testing.T) {
	var b bucket.Memory
	first, second := start(t, &b, patient), start(t, &b, patient)
	dialed, accepted := connect(t, first, second)
	if err := errors.Join(first.Close(), second.Close()); err != nil {
		t.Fatal(err)
	}
	send(t, accepted, dialed, bytes.Repeat([]byte("turn"), 1<<20))
	if err := dialed.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := accepted.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("read after the peer closed: %v, want EOF", err)
	}
}

func TestLinkIsEncrypted(t *testing.T) {
	var b bucket.Memory
	client, server := start(t, &b, patient), start(t, &b, patient)
	relay := must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))(t)
	upstream := dialPlain(t, server.Addr())
	var seen bytes.Buffer
	var copies sync.WaitGroup
	copies.Go(func() {
		downstream, err := relay.Accept()
		if err != nil {
			return
		}
		copies.Go(func() { _, _ = io.Copy(downstream, upstream) })
		_, _ = io.Copy(io.MultiWriter(&seen, upstream), downstream)
		_ = errors.Join(upstream.Close(), downstream.Close())
	})

	dialed := must(client.Dial(t.Context(), relay.Addr().String()))(t)
	message := bytes.Repeat([]byte("private"), 1000)
	send(t, dialed, must(server.Accept(t.Context()))(t), message)
	_ = dialed.Close()
	copies.Wait()
	if seen.Len() < len(message) || bytes.Contains(seen.Bytes(), []byte("private")) {
		t.Errorf("the relay saw %d bytes; want all of the message, encrypted", seen.Len())
	}
}

func TestClocksDoNotMatter(t *testing.T) {
	var b bucket.Memory
	client, server := start(t, &b, patient), start(t, &b, patient)
	for _, year := range []int{1970, 2500} {
		client.tls = client.tls.Clone()
		client.tls.Time = func() time.Time { return time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC) }
		connect(t, client, server)
	}
}

func TestDialRefusesAnotherStore(t *testing.T) {
	ours, theirs := start(t, new(bucket.Memory), patient), start(t, new(bucket.Memory), patient)
	_, err := ours.Dial(t.Context(), theirs.Addr())
	if !errors.Is(err, errStranger) || !strings.Contains(err.Error(), theirs.Addr()) {
		t.Errorf("got %v, want a refusal that names the address", err)
	}
}

func TestStrangersAreNeverAccepted(t *testing.T) {
	var b bucket.Memory
	member, server := start(t, &b, patient), start(t, &b, patient)
	ours, theirs := member.tls.Certificates[0], start(t, new(bucket.Memory), patient).tls.Certificates[0]

	for name, change := range map[string]func(*tls.Config){
		"no certificate":      func(c *tls.Config) { c.Certificates = nil },
		"another store's key": func(c *tls.Config) { c.Certificates = []tls.Certificate{theirs} },
		"our certificate without its key": func(c *tls.Config) {
			c.Certificates = []tls.Certificate{{Certificate: ours.Certificate, PrivateKey: theirs.PrivateKey}}
		},
		"our certificate behind its own": func(c *tls.Config) {
			chain := [][]byte{theirs.Certificate[0], ours.Certificate[0]}
			c.Certificates = []tls.Certificate{{Certificate: chain, PrivateKey: theirs.PrivateKey}}
		},
		"TLS 1.2": func(c *tls.Config) { c.MinVersion, c.MaxVersion = tls.VersionTLS12, tls.VersionTLS12 },
	} {
		t.Run(name, func(t *testing.T) {
			config := member.tls.Clone()
			change(config)
			wantHangUp(t, tls.Client(dialPlain(t, server.Addr()), config))
			connect(t, member, server)
		})
	}
	t.Run("plain text", func(t *testing.T) {
		conn := dialPlain(t, server.Addr())
		must(io.WriteString(conn, "GET / HTTP/1.0\r\n\r\n"))(t)
		wantHangUp(t, conn)
		connect(t, member, server)
	})
}

func TestIdleStrangersMakeWayForPeers(t *testing.T) {
	var b bucket.Memory
	member, server := start(t, &b, patient), start(t, &b, patient)
	dialed, accepted := connect(t, member, server)

	idle := make([]net.Conn, 3*patient.handshakes)
	for i := range idle {
		idle[i] = dialPlain(t, server.Addr())
	}
	for _, conn := range idle[:len(idle)-patient.handshakes] {
		wantHangUp(t, conn)
	}
	connect(t, member, server)
	send(t, dialed, accepted, []byte("an established link keeps its place"))
}

func TestHandshakesTimeOut(t *testing.T) {
	n := start(t, new(bucket.Memory), limits{handshakes: 8, handshakeTime: 20 * time.Millisecond})
	wantHangUp(t, dialPlain(t, n.Addr()))

	mute := must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))(t)
	_, err := n.Dial(t.Context(), mute.Addr().String())
	// On a busy machine the time may run out while connecting, and then the socket can be first to say so.
	if !errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("dialing a mute port: %v, want a timeout", err)
	}
}

func TestCloseEndsHandshakesAndAccept(t *testing.T) {
	var b bucket.Memory
	member, server := start(t, &b, patient), start(t, &b, patient)
	idle := dialPlain(t, server.Addr())
	unaccepted := must(member.Dial(t.Context(), server.Addr()))(t)
	if err := server.Close(); err != nil {
		t.Fatal(err)
	}
	wantHangUp(t, idle)
	wantHangUp(t, unaccepted)
	if _, err := server.Accept(t.Context()); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Accept after Close: %v", err)
	}
}

func TestContextsBoundOnlyTheirCalls(t *testing.T) {
	var b bucket.Memory
	ctx, cancel := context.WithCancel(t.Context())
	server := must(listen(ctx, &b, "127.0.0.1:0", "", patient))(t)
	cancel()
	if _, err := server.Accept(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("Accept with an ended context: %v", err)
	}
	dialed, accepted := connect(t, start(t, &b, patient), server)
	send(t, dialed, accepted, []byte("after the context of Dial has ended"))
}
