package frontend

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/cxstore/cxstore/turnlog"
)

// Config holds a frontend's settings. Start from [DefaultConfig].
// docs/configuration.md describes each under the name of its flag.
type Config struct {
	// Bucket is a folder or a URL. It is opened unless Store.Bucket is set.
	Bucket string
	// Store is completed with the bucket, the link to other frontends and the logger.
	// It has the settings for deleting too: Retention, EraseWithin and AppendOnly.
	Store turnlog.Config

	Listen, HTTP    string
	Peer, Advertise string
	ProxyProtocol   bool

	TokenFile, TokenList         string
	NoAuth                       bool
	TLSCert, TLSKey, TLSClientCA string
	AllowHosts, AllowOrigins     []string

	MaxConnections           int
	MaxConnectionsPerAddress int
	MaxInFlight              int
	MaxBuffered              int64
	MaxRate                  int
	FrameTimeout             time.Duration
	ReplyTimeout             time.Duration
	StreamTimeout            time.Duration

	DrainDelay, DrainTimeout time.Duration

	Version       string
	Logger        *slog.Logger // nil discards
	TraceProtocol bool
	Pprof         bool
}

// DefaultConfig returns the settings of a frontend on loopback, with its store in ./data.
func DefaultConfig() Config {
	return Config{
		Bucket:         "./data",
		Store:          turnlog.DefaultConfig(nil),
		Listen:         "127.0.0.1:9009",
		HTTP:           "127.0.0.1:9010",
		MaxConnections: 20_000,
		MaxInFlight:    1024,
		MaxBuffered:    256 << 20,
		FrameTimeout:   time.Minute,
		ReplyTimeout:   30 * time.Second,
		StreamTimeout:  time.Hour,
		DrainTimeout:   20 * time.Second,
		Version:        "devel",
	}
}

func (c *Config) check() error {
	if c.NoAuth && (c.TokenFile != "" || c.TokenList != "") {
		return errors.New("--no-auth contradicts --tokens and CXSTORE_TOKEN_LIST; drop one")
	}
	if c.Store.AppendOnly && c.Store.Retention != 0 {
		return errors.New("--append-only contradicts --retention, which deletes; drop one")
	}
	return errors.Join(
		offOrLifetime("--retention", c.Store.Retention),
		offOrLifetime("--erase-within", c.Store.EraseWithin),
		atLeast("--flush-interval", c.Store.FlushInterval, 0),
		atLeast("--loose-limit", c.Store.LooseLimit, -1),
		atLeast("--idempotency-window", c.Store.IdempotencyWindow, 0),
		atLeast("--max-connections", c.MaxConnections, 0),
		atLeast("--max-connections-per-address", c.MaxConnectionsPerAddress, 0),
		atLeast("--max-in-flight", c.MaxInFlight, 1),
		atLeast("--max-buffered", c.MaxBuffered, 1<<20),
		atLeast("--max-rate", c.MaxRate, 0),
		atLeast("--frame-timeout", c.FrameTimeout, time.Millisecond),
		atLeast("--reply-timeout", c.ReplyTimeout, time.Millisecond),
		atLeast("--stream-timeout", c.StreamTimeout, time.Millisecond),
		atLeast("--drain-delay", c.DrainDelay, 0),
		atLeast("--drain-timeout", c.DrainTimeout, 0),
	)
}

func atLeast[N ~int | ~int64](flag string, value, least N) error {
	if value < least {
		return fmt.Errorf("%s must be at least %v, not %v", flag, least, value)
	}
	return nil
}

func offOrLifetime(flag string, value time.Duration) error {
	if value != 0 && (value < turnlog.MinTTL || value > turnlog.MaxTTL) {
		return fmt.Errorf("%s must be from a second to 100 years, or 0 for off, not %v", flag, value)
	}
	return nil
}
