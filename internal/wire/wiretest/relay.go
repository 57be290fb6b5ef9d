// Package wiretest lets tests lose and change the frames that a real server sends.
package wiretest

import (
	"bufio"
	"context"
	"io"
	"net"
	"sync"
	"testing"

	"github.com/cxstore/cxstore/internal/wire"
)

// A Verdict is what a relay does with a server's frame.
type Verdict int

// The verdicts.
const (
	Pass    Verdict = iota
	Swallow         // the client never sees the frame
	HangUp          // nor any later one: its connection closes
)

// A Frame is one that a server sent. Its body has no checksum.
type Frame struct {
	wire.Header
	Body []byte
}

// Relay stands between clients and the binary protocol at addr, and returns the
// address to dial. It shows each of the server's frames to judge, one at a time,
// which may change it; the length and checksum are then made to fit.
func Relay(t testing.TB, addr string, judge func(*Frame) Verdict) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var (
		running sync.WaitGroup
		judging sync.Mutex
	)
	judgeAlone := func(f *Frame) Verdict {
		judging.Lock()
		defer judging.Unlock()
		return judge(f)
	}
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() {
				ctx, hangUp := context.WithCancel(t.Context())
				defer hangUp()
				context.AfterFunc(ctx, func() { _ = client.Close() })
				server, err := net.Dial("tcp", addr)
				if err != nil {
					return
				}
				context.AfterFunc(ctx, func() { _ = server.Close() })
				running.Go(func() {
					defer hangUp()
					_, _ = io.Copy(server, client) // either side may hang up
				})
				relayFrames(client, bufio.NewReader(server), judgeAlone)
			})
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	return listener.Addr().String()
}

func relayFrames(client io.Writer, server *bufio.Reader, judge func(*Frame) Verdict) {
	for {
		var (
			f   Frame
			err error
		)
		if f.Header, err = wire.ReadHeader(server); err != nil {
			return
		}
		if f.Body, err = wire.ReadBody(server, f.Header, nil); err != nil {
			return
		}
		if f.Body, err = wire.CheckCRC(f.Header, f.Body); err != nil {
			return
		}
		switch judge(&f) {
		case Pass:
			if _, err := client.Write(wire.AppendFrame(nil, f.Header, wire.Raw(f.Body))); err != nil {
				return
			}
		case HangUp:
			return
		case Swallow:
		}
	}
}
