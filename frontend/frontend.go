// Package frontend runs what faces clients: the binary protocol, the HTTP API and
// the viewer, over one store. Any number of frontends can share a bucket.
//
// This package only wires the parts together; each lives in a subpackage.
package frontend

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/pprof"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/activity"
	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/frontend/internal/httpapi"
	"github.com/cxstore/cxstore/frontend/internal/httpserver"
	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/frontend/internal/listener"
	"github.com/cxstore/cxstore/frontend/internal/metrics"
	"github.com/cxstore/cxstore/frontend/internal/tcpserver"
	"github.com/cxstore/cxstore/frontend/internal/viewer"
	"github.com/cxstore/cxstore/internal/peer"
	"github.com/cxstore/cxstore/turnlog"
)

// A Frontend is a running server.
type Frontend struct {
	config    Config
	clientLog *slog.Logger // for lines that clients can cause
	activity  *activity.Recorder
	budget    *limits.Budget
	rates     *limits.Rates

	tokens       *auth.Tokens
	certificates *auth.Certificates
	reloader     *auth.Reloader

	// These are nil until started.
	binaryPort, httpPort *listener.Listener
	http                 *httpserver.Server
	network              *peer.Network
	store                *turnlog.Store
	tcp                  *tcpserver.Server

	chores    sync.WaitGroup
	endChores context.CancelFunc
	stopping  atomic.Bool
	stopOnce  sync.Once
	stopErr   error
}

// Start opens the store and returns once the frontend serves it. The context
// bounds only the start.
func Start(ctx context.Context, config Config) (*Frontend, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	f := &Frontend{
		config:    config,
		clientLog: limits.Throttle(config.Logger),
		activity:  activity.New(),
		budget:    limits.NewBudget(config.MaxBuffered),
		rates:     limits.NewRates(config.MaxRate),
	}
	if err := f.loadCredentials(); err != nil {
		return nil, err
	}
	chores := f.startChores()
	// The ports come first, so that a wrong setting leaves the bucket untouched,
	// and health checks are told that a long recovery is under way.
	for _, step := range []func(context.Context) error{f.listen, f.startHTTP, f.openStore} {
		if err := step(ctx); err != nil {
			return nil, errors.Join(err, f.close(ctx))
		}
	}
	f.chores.Go(func() { f.reportOverdue(chores) })
	f.startTCP()
	f.http.Mount(f.routes(), func() bool { return !f.stopping.Load() && f.store.Ready() })
	return f, nil
}

// Addr returns the address of the binary protocol, as host:port.
func (f *Frontend) Addr() string { return f.binaryPort.Name() }

// URL returns the root of the HTTP API and the viewer, with no slash at the end.
func (f *Frontend) URL() string {
	if f.certificates != nil {
		return "https://" + f.httpPort.Name()
	}
	return "http://" + f.httpPort.Name()
}

// Reload reads the token and certificate files now. They are also read every few seconds.
func (f *Frontend) Reload() { f.reloader.Reload() }

// Done is closed when the frontend can no longer serve: after Stop, or by itself.
func (f *Frontend) Done() <-chan struct{} { return f.store.Done() }

// Err returns why it stopped serving by itself, such as [turnlog.ErrNewer], or
// else nil. It must still be stopped.
func (f *Frontend) Err() error { return f.store.Err() }

// Stop hands the sequencer's role to another frontend, answers the requests in
// flight, and closes everything. If ctx ends first, it cuts what is left, which
// loses nothing acknowledged. Later calls return the first one's result.
func (f *Frontend) Stop(ctx context.Context) error {
	f.stopOnce.Do(func() {
		f.stopping.Store(true)
		f.stepDown(ctx)
		select {
		case <-time.After(f.config.DrainDelay):
		case <-ctx.Done():
		}
		f.stopErr = f.close(ctx)
	})
	return f.stopErr
}

func (f *Frontend) stepDown(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, turnlog.RequestTimeout)
	defer cancel()
	if err := f.store.StepDown(ctx); err != nil {
		f.config.Logger.Warn("could not hand over; another frontend will take over by itself", "error", err)
	}
}

// close stops whatever has been started.
func (f *Frontend) close(ctx context.Context) (err error) {
	drain, cancel := context.WithTimeout(ctx, f.config.DrainTimeout)
	defer cancel()
	var ports sync.WaitGroup
	if f.tcp != nil {
		ports.Go(func() { f.tcp.Stop(drain) })
	}
	if f.http != nil {
		ports.Go(func() { f.http.Stop(drain) })
	}
	ports.Wait()
	for _, port := range []*listener.Listener{f.binaryPort, f.httpPort} {
		if port != nil {
			_ = port.Close() // it is still open only if it was never served
		}
	}
	if f.store != nil {
		if err = f.store.Close(ctx); err != nil {
			err = fmt.Errorf("close the store (nothing acknowledged is lost): %w", err)
		}
	}
	if f.network != nil {
		err = errors.Join(err, f.network.Close())
	}
	f.endChores()
	f.chores.Wait()
	return err
}

func (f *Frontend) loadCredentials() (err error) {
	c := &f.config
	if f.tokens, err = auth.LoadTokens(c.TokenFile, c.TokenList); err != nil {
		return err
	}
	if f.certificates, err = auth.LoadCertificates(c.TLSCert, c.TLSKey, c.TLSClientCA); err != nil {
		return err
	}
	f.reloader = auth.NewReloader(f.tokens, f.certificates, c.Logger)
	return nil
}

// startChores returns the context that ends them, for those that need the store.
func (f *Frontend) startChores() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	f.endChores = cancel
	for _, run := range []func(context.Context){f.activity.Run, f.budget.Run, f.reloader.Run, f.tidyFolder} {
		f.chores.Go(func() { run(ctx) })
	}
	return ctx
}

func (f *Frontend) listen(ctx context.Context) (err error) {
	c := &f.config
	binary := listener.Config{Addr: c.Listen, Proxy: listener.ProxyRequired}
	if f.tokens != nil || f.certificates != nil {
		binary.MaxSilence = c.FrameTimeout // only a client that has been let in may idle
	}
	if f.binaryPort, err = f.openPort(ctx, "--listen", binary); err != nil {
		return err
	}
	// Health checks and scrapes come straight to each frontend.
	f.httpPort, err = f.openPort(ctx, "--http", listener.Config{Addr: c.HTTP, Proxy: listener.ProxyOptional, MaxSilence: c.FrameTimeout})
	return err
}

// openPort completes a port's settings with those that both ports share, and opens it.
func (f *Frontend) openPort(ctx context.Context, flag string, own listener.Config) (*listener.Listener, error) {
	c := &f.config
	if !c.ProxyProtocol {
		own.Proxy = listener.NoProxy
	}
	own.LoopbackOnly, own.Logger = f.tokens == nil && !c.NoAuth, f.clientLog
	own.MaxConnections, own.MaxPerAddress = c.MaxConnections, c.MaxConnectionsPerAddress
	port, err := listener.Listen(ctx, own)
	if errors.Is(err, listener.ErrNotLoopback) {
		return nil, fmt.Errorf("%s %s would let anyone on the network read and write; give --tokens FILE or CXSTORE_TOKEN_LIST, or --no-auth if the network is trusted", flag, own.Addr)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; give %s another host:port", err, flag)
	}
	return port, nil
}

func (f *Frontend) startHTTP(context.Context) (err error) {
	c := &f.config
	f.http, err = httpserver.Start(f.httpPort, httpserver.Config{
		Activity: f.activity, Budget: f.budget, Rates: f.rates, Tokens: f.tokens, Certificates: f.certificates,
		Version: c.Version, AllowHosts: c.AllowHosts, AllowOrigins: c.AllowOrigins,
		FrameTimeout: c.FrameTimeout, ReplyTimeout: c.ReplyTimeout, Logger: f.clientLog,
	})
	return err
}

func (f *Frontend) startTCP() {
	c := &f.config
	var trace *slog.Logger
	if c.TraceProtocol {
		trace = c.Logger
	}
	f.tcp = tcpserver.Start(f.binaryPort, tcpserver.Config{
		Store: f.store, Activity: f.activity, Budget: f.budget, Rates: f.rates, Tokens: f.tokens,
		TLS: f.certificates.Config(tls.RequireAndVerifyClientCert), Version: c.Version,
		MaxInFlight: c.MaxInFlight, FrameTimeout: c.FrameTimeout, ReplyTimeout: c.ReplyTimeout, StreamTimeout: c.StreamTimeout,
		Logger: f.clientLog, Trace: trace,
	})
}

func (f *Frontend) routes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("/", viewer.Handler())
	mux.Handle("/v1/", httpapi.New(httpapi.Config{
		Store: f.store, Activity: f.activity, Version: f.config.Version, AppendOnly: f.config.Store.AppendOnly, Logger: f.clientLog,
	}))
	mux.Handle("GET /metrics", metrics.Handler(metrics.Sources{
		Version: f.config.Version, Store: f.store, Activity: f.activity, Budget: f.budget, TCP: f.tcp, HTTP: f.http,
		Listeners: map[activity.Kind]*listener.Listener{activity.Binary: f.binaryPort, activity.HTTP: f.httpPort},
	}))
	if f.config.Pprof {
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	}
	return mux
}
