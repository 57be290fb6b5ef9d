package httpserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/activity"
	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/frontend/internal/listener"
	"github.com/cxstore/cxstore/frontend/internal/viewer"
)

const (
	eventsPath  = "/v1/events"
	metricsPath = "/metrics"
	debugPaths  = "/debug/"
	// requestOverhead is about what a request costs besides its body and its reply.
	requestOverhead = 64 << 10
)

var (
	errStarting      = errors.New("the server is starting; try again")
	errNoCertificate = errors.New("this server needs a client certificate")
)

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	start := time.Now()
	conn, _ := r.Context().Value(connKey{}).(*listener.Conn)
	x := newExchange(w, r, conn, &s.Config)
	defer x.close()
	if conn.Refusal() != nil {
		w.Header().Set("Connection", "close")
	}
	if s.origins.share(w, r) || s.serveHealth(w, r) {
		return
	}

	grant := s.Tokens.Grant(presentedToken(r))
	ctx := auth.WithGrant(limits.WithAccount(r.Context(), x.account), &grant)
	endless := r.URL.Path == eventsPath
	if endless {
		welcome, release := s.whileWelcome(ctx)
		defer release()
		ctx = welcome
	}
	r = r.WithContext(limits.WithIdler(ctx, func(ctx context.Context, wait func(context.Context)) error {
		defer func() { start = time.Now() }()
		return s.idle(ctx, x.account, wait)
	}))
	r.Body = x.body
	defer func() {
		took := time.Since(start)
		if endless {
			took = 0
		}
		// The application's mux has left the route in Pattern.
		s.Activity.Series(activity.HTTP, cmp.Or(r.Pattern, "none")).Observe(took, x.status >= http.StatusBadRequest)
	}()

	status, err := s.admit(r, conn, grant.Access())
	// Metrics must be there when memory has run out.
	if err == nil && !endless && r.URL.Path != metricsPath {
		status, err = http.StatusServiceUnavailable, x.account.Take(ctx, requestOverhead, 0)
	}
	if err != nil {
		s.refuse(x, r, status, err)
		return
	}
	s.app.Load().ServeHTTP(x, r)
}

// whileWelcome returns a context that also ends when the request's token is
// withdrawn, or the server stops.
func (s *Server) whileWelcome(ctx context.Context) (_ context.Context, release func()) {
	valid, end := auth.GrantOf(ctx).WhileValid(ctx)
	forget := context.AfterFunc(s.stopping, end)
	return valid, func() {
		forget()
		end()
	}
}

// idle is a [limits.Idler].
func (s *Server) idle(ctx context.Context, account *limits.Account, wait func(context.Context)) error {
	welcome, release := s.whileWelcome(ctx)
	defer release()
	account.Release(requestOverhead)
	s.waiting.Add(1)
	wait(welcome)
	s.waiting.Add(-1)
	if auth.GrantOf(ctx).Access() == auth.None {
		return auth.ErrNoToken
	}
	return cmp.Or(ctx.Err(), account.Take(ctx, requestOverhead, 0))
}

// admit decides on a request from its header.
func (s *Server) admit(r *http.Request, conn *listener.Conn, access auth.Access) (status int, _ error) {
	if err := conn.Refusal(); err != nil {
		return http.StatusServiceUnavailable, err
	}
	if s.Certificates.ChecksClients() && len(r.TLS.VerifiedChains) == 0 {
		return http.StatusForbidden, errNoCertificate
	}
	if err := s.origins.check(r); err != nil {
		return http.StatusForbidden, err
	}
	if access == auth.None {
		return http.StatusUnauthorized, fmt.Errorf(`%w; send "Authorization: Bearer TOKEN", or sign in with any name and the token as the password`, auth.ErrNoToken)
	}
	if err := access.Allows(needed(r)); err != nil {
		return http.StatusForbidden, err
	}
	if s.app.Load() == nil {
		return http.StatusServiceUnavailable, errStarting
	}
	return http.StatusServiceUnavailable, s.Rates.Allow(conn.Client().Addr())
}

// needed goes by the method, so that a route which nobody listed is never open. The
// application asks for more when it knows what a write does.
func needed(r *http.Request) auth.Access {
	switch {
	case r.Method == http.MethodDelete:
		return auth.Delete
	case onlyReads(r) && !strings.HasPrefix(r.URL.Path, debugPaths):
		return auth.Read
	default:
		return auth.Write
	}
}

func presentedToken(r *http.Request) string {
	if _, password, ok := r.BasicAuth(); ok {
		return strings.TrimSpace(password)
	}
	return bearerToken(r)
}

func bearerToken(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return ""
}

func (s *Server) refuse(w http.ResponseWriter, r *http.Request, status int, err error) {
	header := w.Header()
	switch status {
	case http.StatusUnauthorized:
		// Basic makes a browser ask for the token. A page that sent its own does the asking itself.
		if bearerToken(r) == "" {
			header.Add("WWW-Authenticate", `Basic realm="cxstore", charset="UTF-8"`)
		}
		header.Add("WWW-Authenticate", `Bearer realm="cxstore"`)
	case http.StatusServiceUnavailable:
		header.Set("Retry-After", "1")
	}
	if r.ContentLength != 0 {
		header.Set("Connection", "close") // or the answer would wait for the body
	}
	if status == http.StatusUnauthorized && strings.HasPrefix(r.Header.Get("Accept"), "text/html") {
		viewer.ServeSignIn(w)
	} else {
		writeJSON(w, status, map[string]any{"error": map[string]any{"code": status, "message": err.Error()}})
	}

	// The path is left out: it is a stranger's text, and may hold a misplaced token.
	s.Activity.Fail(activity.Failure{Kind: activity.HTTP, Status: status, Message: err.Error()})
	s.Logger.Warn("refused a request", "client", r.RemoteAddr, "status", status, "error", err)
}
