// Package httpserver serves the HTTP port. It answers the health routes itself,
// and lets other requests through to the application only after the checks of
// origin, token and limits.
package httpserver

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/activity"
	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/frontend/internal/listener"
)

const (
	maxHeaderBytes = 32 << 10
	// idleTimeout is under the 350 s after which load balancers drop idle flows.
	idleTimeout = 5 * time.Minute
)

// Config is what a Server works with.
type Config struct {
	Activity     *activity.Recorder
	Budget       *limits.Budget
	Rates        *limits.Rates      // nil sets no limit
	Tokens       *auth.Tokens       // nil gives everyone every role
	Certificates *auth.Certificates // nil for no TLS
	Version      string

	AllowHosts   []string
	AllowOrigins []string

	FrameTimeout time.Duration
	ReplyTimeout time.Duration

	Logger *slog.Logger
}

// A Server serves one listener.
type Server struct {
	Config
	http    *http.Server
	serving sync.WaitGroup
	origins origins
	app     atomic.Pointer[application]
	waiting atomic.Int64

	stopping context.Context // ends the event streams and long polls
}

type application struct {
	http.Handler
	ready func() bool
}

type connKey struct{}

// Start serves l until [Server.Stop]. Until [Server.Mount] even the health routes fail.
func Start(l *listener.Listener, config Config) (*Server, error) {
	origins, err := newOrigins(config, l.Loopback())
	if err != nil {
		return nil, err
	}
	stopping, stop := context.WithCancel(context.Background())
	s := &Server{Config: config, origins: origins, stopping: stopping}
	s.http = &http.Server{
		Handler:           http.HandlerFunc(s.serve),
		ReadHeaderTimeout: config.FrameTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          log.New(errorLog{config.Logger}, "", 0),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			if secure, ok := conn.(*tls.Conn); ok {
				conn = secure.NetConn()
			}
			return context.WithValue(ctx, connKey{}, conn)
		},
		DisableGeneralOptionsHandler: true,
	}
	s.http.RegisterOnShutdown(stop)

	var accept net.Listener = l
	// A health check has no certificate, so each request is checked for one instead.
	if secure := config.Certificates.Config(tls.VerifyClientCertIfGiven); secure != nil {
		accept = tls.NewListener(l, secure)
	}
	s.serving.Go(func() {
		if err := s.http.Serve(accept); !errors.Is(err, http.ErrServerClosed) {
			s.Logger.Error("the HTTP port has failed", "error", err)
		}
	})
	return s, nil
}

// Mount sets the application, and the function that answers /readyz.
func (s *Server) Mount(app http.Handler, ready func() bool) { s.app.Store(&application{app, ready}) }

// Waiting counts the long polls that are being held.
func (s *Server) Waiting() int64 { return s.waiting.Load() }

// Stop closes the listener, ends the event streams and long polls, and waits for
// the other requests. Those still running when ctx ends are cut.
func (s *Server) Stop(ctx context.Context) {
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close()
	}
	s.serving.Wait()
}

// serveHealth answers r if it is for a health route. These need no token, and no
// limit applies to them: a frontend under load must not be taken for a dead one.
//
// All fail until the store has opened, so that a balancer never trades a working
// frontend for one that cannot use the bucket. After that only /readyz can fail,
// or an outage of the bucket would have every frontend replaced.
func (s *Server) serveHealth(w http.ResponseWriter, r *http.Request) bool {
	if !onlyReads(r) {
		return false
	}
	app := s.app.Load()
	switch r.URL.Path {
	case "/healthz":
		writeCheck(w, app != nil, "starting")
	case "/health":
		code, status := http.StatusOK, "ok"
		if app == nil {
			code, status = http.StatusServiceUnavailable, "starting"
		}
		writeJSON(w, code, map[string]any{"status": status, "version": s.Version, "uptime_seconds": int64(s.Activity.Uptime().Seconds())})
	case "/readyz":
		writeCheck(w, app != nil && app.ready(), "not ready")
	default:
		return false
	}
	return true
}

func writeCheck(w http.ResponseWriter, passed bool, failure string) {
	if passed {
		_, _ = io.WriteString(w, "ok")
	} else {
		http.Error(w, failure, http.StatusServiceUnavailable)
	}
}

func onlyReads(r *http.Request) bool {
	return r.Method == http.MethodGet || r.Method == http.MethodHead
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
}

// errorLog takes net/http's own complaints.
type errorLog struct{ logger *slog.Logger }

func (l errorLog) Write(p []byte) (int, error) {
	// A load balancer's TCP check hangs up in the TLS handshake.
	if line := strings.TrimSpace(string(p)); !strings.HasSuffix(line, "EOF") && !strings.HasSuffix(line, "reset by peer") {
		l.logger.Warn("HTTP connection failed", "error", line)
	}
	return len(p), nil
}
