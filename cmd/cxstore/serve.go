package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	// workingMemory is what a frontend may use besides its cache, unless
	// --max-buffered is raised.
	workingMemory = 330 << 20
	// gcPercent lets the heap grow until it nears the memory limit.
	gcPercent = 400
	// fileThreads is about how many threads wait for a folder's fsync at once.
	fileThreads = 2
	// closeTimeout is what a stop may take besides its delay and its draining.
	closeTimeout = 20 * time.Second
)

func runServe(ctx context.Context, cl *commandLine) error {
	cl.details = "Tokens can also come from CXSTORE_TOKEN_LIST, in the same form as the file."
	url, config := cl.bucketFlag(), frontend.DefaultConfig()
	cl.storeFlags(&config.Store)
	cl.deletingFlags(&config.Store)
	cl.portFlags(&config)
	cl.limitFlags(&config)
	withStdin := cl.Bool("stop-with-stdin", false, "stop, as on SIGTERM, when standard input ends")
	newLogger := cl.logFlags(&config)
	_, err := cl.parse("")
	if err != nil {
		return err
	}
	if config.Logger, err = newLogger(); err != nil {
		return err
	}
	if config.Store.Tuning, err = testTuning(); err != nil {
		return err
	}
	config.Bucket, config.TokenList, config.Version = *url, os.Getenv("CXSTORE_TOKEN_LIST"), buildVersion()
	config.Store.WindowChosen = cl.given("idempotency-window")
	tuneCollector(&config)
	tuneScheduler(&config)

	if *withStdin {
		ctx = whileStdinIsOpen(ctx)
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	server, err := frontend.Start(ctx, config)
	if err != nil && ctx.Err() != nil {
		return nil // told to stop before it had started
	}
	if err != nil {
		return err
	}
	fmt.Printf("cxstore is serving %s: protocol %s, viewer %s\n", printable.Text(config.Bucket), server.Addr(), server.URL())
	for ctx.Err() == nil && server.Err() == nil {
		select {
		case <-hangups:
			server.Reload()
		case <-server.Done():
		case <-ctx.Done():
		}
	}

	config.Logger.Info("stopping; a second signal ends the process at once")
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), config.DrainDelay+config.DrainTimeout+closeTimeout)
	defer cancel()
	return errors.Join(server.Err(), server.Stop(ctx))
}

// whileStdinIsOpen ties the server to a parent that holds the other end of a pipe.
// If that was killed, nobody reads the output either, which must not end the process.
func whileStdinIsOpen(ctx context.Context) context.Context {
	signal.Ignore(syscall.SIGPIPE)
	ctx, cancel := context.WithCancel(ctx)
	go func() { // a read of it cannot be interrupted, so this lasts until the process ends
		defer cancel()
		_, _ = io.Copy(io.Discard, os.Stdin) // an error is an end too
	}()
	return ctx
}

func (cl *commandLine) storeFlags(s *turnlog.Config) {
	cl.Var((*byteSize)(&s.CacheSize), "cache-size", "`size` of the cache; 0 turns it off")
	cl.DurationVar(&s.FlushInterval, "flush-interval", s.FlushInterval, "least time between log uploads while one is in flight")
	cl.IntVar(&s.LooseLimit, "loose-limit", s.LooseLimit, "`number` of new blobs in a checkpoint above which they are packed; -1 never packs")
	cl.Var((*age)(&s.IdempotencyWindow), "idempotency-window", "`duration` for which an idempotency key holds; 0 ignores keys; the store remembers it")
}

func (cl *commandLine) deletingFlags(s *turnlog.Config) {
	cl.Var((*age)(&s.Retention), "retention", "delete each context this `duration` after its last change, such as 30d (default never)")
	cl.Var((*age)(&s.EraseWithin), "erase-within", "`duration` within which what is deleted leaves the bucket; 0 leaves that to 'cxstore purge'")
	cl.BoolVar(&s.AppendOnly, "append-only", false, "refuse to delete, discard or redact, and let nothing expire or be erased")
}

func (cl *commandLine) portFlags(c *frontend.Config) {
	cl.StringVar(&c.Listen, "listen", c.Listen, "`address` of the binary protocol")
	cl.StringVar(&c.HTTP, "http", c.HTTP, "`address` of the HTTP API, the viewer, health checks and metrics")
	cl.StringVar(&c.Peer, "peer", "", "`address` of the link between frontends (default a free port on the host of --listen)")
	cl.StringVar(&c.Advertise, "advertise", "", "`address` at which other frontends reach --peer")
	cl.BoolVar(&c.ProxyProtocol, "proxy-protocol", false, "take clients' addresses from a load balancer's PROXY protocol v2 headers")
	cl.fallback("listen", "CXDB_BIND")
	cl.fallback("http", "CXDB_HTTP_BIND")

	cl.StringVar(&c.TokenFile, "tokens", "", "`file` with lines of \"ROLE TOKEN\"; the roles are read, write, delete and admin")
	cl.BoolVar(&c.NoAuth, "no-auth", false, "allow listening beyond loopback without tokens")
	cl.StringVar(&c.TLSCert, "tls-cert", "", "PEM `file` of the certificate for both ports")
	cl.StringVar(&c.TLSKey, "tls-key", "", "PEM `file` of that certificate's key")
	cl.StringVar(&c.TLSClientCA, "tls-client-ca", "", "PEM `file` of authorities, one of which must have signed each client's certificate")
	cl.Func("allow-host", "comma-separated `names` under which a server without tokens also answers HTTP", appendList(&c.AllowHosts))
	cl.Func("allow-origin", "comma-separated `origins` whose pages may call the HTTP API", appendList(&c.AllowOrigins))
}

func appendList(list *[]string) func(string) error {
	return func(text string) error {
		*list = append(*list, strings.Fields(strings.ReplaceAll(text, ",", " "))...)
		return nil
	}
}

func (cl *commandLine) limitFlags(c *frontend.Config) {
	cl.IntVar(&c.MaxConnections, "max-connections", c.MaxConnections, "`number` of connections on each port; 0 is no limit")
	cl.IntVar(&c.MaxConnectionsPerAddress, "max-connections-per-address", 0, "`number` of them from one address (default half, and all for loopback)")
	cl.IntVar(&c.MaxInFlight, "max-in-flight", c.MaxInFlight, "`number` of unanswered requests on one connection")
	cl.Var((*byteSize)(&c.MaxBuffered), "max-buffered", "`size` of the requests and replies held for all clients together")
	cl.IntVar(&c.MaxRate, "max-rate", 0, "`number` of requests a second from one address (default no limit)")
	cl.DurationVar(&c.FrameTimeout, "frame-timeout", c.FrameTimeout, "time to finish sending a request")
	cl.DurationVar(&c.ReplyTimeout, "reply-timeout", c.ReplyTimeout, "time that a client may leave a reply untaken")
	cl.Var((*age)(&c.StreamTimeout), "stream-timeout", "`duration` for which a streaming append may stay open")
	cl.DurationVar(&c.DrainDelay, "drain-delay", 0, "how long to go on serving after SIGTERM, while a load balancer notices")
	cl.DurationVar(&c.DrainTimeout, "drain-timeout", c.DrainTimeout, "how long after that to wait for requests in flight")
	cl.fallback("max-connections", "CXDB_MAX_CONNECTIONS")
}

// logFlags returns a function to call after parse.
func (cl *commandLine) logFlags(c *frontend.Config) func() (*slog.Logger, error) {
	var level logLevel
	cl.Var(&level, "log-level", "least `level` to log: debug, info, warn or error")
	format := cl.String("log-format", "text", "`format` of the log: text or json")
	cl.BoolVar(&c.TraceProtocol, "trace-protocol", false, "log the header of every frame")
	cl.BoolVar(&c.Pprof, "pprof", false, "serve Go's profiles at /debug/pprof/")
	cl.fallback("log-level", "CXDB_LOG_LEVEL")
	cl.fallback("trace-protocol", "CXDB_TRACE_PROTOCOL")
	return func() (*slog.Logger, error) {
		options := &slog.HandlerOptions{Level: slog.Level(level)}
		switch *format {
		case "text":
			return slog.New(slog.NewTextHandler(os.Stderr, options)), nil
		case "json":
			return slog.New(slog.NewJSONHandler(os.Stderr, options)), nil
		}
		return nil, usageErrorf("--log-format cannot be %q: use text or json", *format)
	}
}

// logLevel also takes the names that CXDB's settings may have.
type logLevel slog.Level

func (l *logLevel) String() string { return strings.ToLower(slog.Level(*l).String()) }

func (l *logLevel) Set(text string) error {
	level, known := map[string]slog.Level{
		"trace": slog.LevelDebug, "debug": slog.LevelDebug, "info": slog.LevelInfo,
		"warn": slog.LevelWarn, "warning": slog.LevelWarn, "error": slog.LevelError,
	}[strings.ToLower(text)]
	if !known {
		return errors.New("use debug, info, warn or error")
	}
	*l = logLevel(level)
	return nil
}

// testTuning reads the thresholds that a test has shrunk.
func testTuning() (tuning.Values, error) {
	values, err := tuning.Parse(os.Getenv("CXSTORE_TEST_TUNING"))
	if err != nil {
		return values, fmt.Errorf("CXSTORE_TEST_TUNING: %w", err)
	}
	return values, nil
}

// tuneCollector trades memory that the frontend has anyway for fewer collections.
func tuneCollector(c *frontend.Config) {
	if os.Getenv("GOMEMLIMIT") == "" {
		extraBuffers := max(c.MaxBuffered-frontend.DefaultConfig().MaxBuffered, 0)
		debug.SetMemoryLimit(c.Store.CacheSize + workingMemory + extraBuffers)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
}

// tuneScheduler keeps the cores busy on a folder. Go takes a while to notice that
// a thread is waiting for the disk, and until then runs nothing in its place.
func tuneScheduler(c *frontend.Config) {
	if os.Getenv("GOMAXPROCS") == "" && !driver.IsURL(c.Bucket) {
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + fileThreads)
	}
}
