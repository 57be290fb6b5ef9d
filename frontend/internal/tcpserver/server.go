// Package tcpserver answers the binary protocol.
//
// One goroutine reads a connection's frames (input.go) and looks each up in the
// table of messages (messages.go). From there a request takes one of two paths:
//
//   - A write is submitted to the store and joins the connection's queue
//     (queue.go), whose replies go out in order as the writes commit. So does a
//     read that must see one of those writes.
//   - Any other read is answered on the spot. If it turns out to need a wait, a new
//     goroutine takes over the reading, or the queue (handoff.go).
//
// CXDB's clients ignore a reply's id. So until a connection is multiplexed, which it
// shows by using a type or flag of ours, every read joins the queue if that is not
// empty, and none is handed off.
//
// Replies gather in an output (output.go) that points at the cache's bytes, and
// leave in one writev when there is nothing more to do without waiting. An idle
// connection has one goroutine and 1 KiB of buffer.
package tcpserver

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/activity"
	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/frontend/internal/listener"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	// Requests sent before a stop may still be on their way, or waiting behind
	// others. So a connection reads on until it has idled for stopGrace in all,
	// but begins no frame after stopCutoff.
	stopGrace  = 100 * time.Millisecond
	stopCutoff = 2 * time.Second

	acceptPause = 50 * time.Millisecond
)

// Config is what a Server works with.
type Config struct {
	Store    *turnlog.Store
	Activity *activity.Recorder
	Budget   *limits.Budget
	Rates    *limits.Rates // nil sets no limit
	Tokens   *auth.Tokens  // nil lets everyone write
	TLS      *tls.Config   // nil for none
	Version  string

	MaxInFlight   int
	FrameTimeout  time.Duration
	ReplyTimeout  time.Duration
	StreamTimeout time.Duration

	Logger *slog.Logger // for what clients cause
	Trace  *slog.Logger // for every frame's header; nil for none
}

// A Server serves one listener.
type Server struct {
	Config
	listener *listener.Listener
	series   map[wire.Type]*activity.Series
	hub      hub

	subscriptions, streams atomic.Int64

	accepting sync.WaitGroup
	serving   sync.WaitGroup
	stopped   atomic.Pointer[time.Time] // nil until Stop

	mu    sync.Mutex
	conns map[*conn]struct{}
}

// Start serves l until [Server.Stop].
func Start(l *listener.Listener, config Config) *Server {
	s := &Server{
		Config:   config,
		listener: l,
		series:   map[wire.Type]*activity.Series{wire.TypeError: config.Activity.Series(activity.Binary, unknownName)},
		hub:      hub{store: config.Store},
		conns:    make(map[*conn]struct{}),
	}
	for kind := range messages {
		s.series[kind] = config.Activity.Series(activity.Binary, kind.String())
	}
	s.accepting.Go(s.accept)
	return s
}

// Subscriptions returns the number of open subscriptions.
func (s *Server) Subscriptions() int64 { return s.subscriptions.Load() }

// Streams returns the number of open streams.
func (s *Server) Streams() int64 { return s.streams.Load() }

func (s *Server) accept() {
	for {
		socket, err := s.listener.Next()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.Logger.Error("cannot accept a connection", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		c := newConn(s, socket)
		s.remember(c)
		go c.start()
	}
}

func (s *Server) remember(c *conn) {
	s.serving.Add(1)
	s.Activity.Connections.Add(1)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.conns[c] = struct{}{}
}

func (s *Server) forget(c *conn) {
	defer s.serving.Done()
	s.Activity.Connections.Add(-1)
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
}

func (s *Server) eachConn(do func(*conn)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		do(c)
	}
}

func (s *Server) pastCutoff() bool {
	stopped := s.stopped.Load()
	return stopped != nil && time.Since(*stopped) > stopCutoff
}

// Stop closes the listener, answers the requests that have arrived, and closes
// each connection between two requests. Those still busy when ctx ends are cut.
func (s *Server) Stop(ctx context.Context) {
	_ = s.listener.Close()
	s.accepting.Wait()

	s.stopped.Store(new(time.Now()))
	s.eachConn(func(c *conn) { _ = c.socket.SetReadDeadline(time.Now().Add(stopGrace)) })

	defer context.AfterFunc(ctx, func() {
		s.eachConn(func(c *conn) { c.cut(errors.New("it was still busy at --drain-timeout")) })
	})()
	s.serving.Wait()
	s.hub.running.Wait()
}
