package turnlog

import (
	"log/slog"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/link"
)

// Config is what a Store needs. Start from [DefaultConfig].
type Config struct {
	Bucket bucket.Bucket
	// Network links this frontend to the others. Without one it works alone:
	// others on the bucket are safe, but they take the log from each other.
	Network Network
	// CacheSize is in bytes; 0 turns the cache off.
	CacheSize int64
	// FlushInterval is the least time between segments while one is in flight.
	FlushInterval time.Duration
	// LooseLimit is the most new blobs to which a checkpoint gives objects of
	// their own. If there are more, it packs them. -1 never packs.
	LooseLimit int
	// IdempotencyWindow is how long keys hold; 0 ignores them. It becomes the
	// store's setting once this frontend is the sequencer. The default leaves that
	// setting alone, unless WindowChosen is set.
	IdempotencyWindow time.Duration
	WindowChosen      bool
	// The next three hold while this frontend is the sequencer, so give all the same.
	// Retention, unless it is 0, deletes each context that long after its last change.
	Retention time.Duration
	// EraseWithin is how soon what is deleted leaves the bucket; 0 leaves that to [Store.Purge].
	EraseWithin time.Duration
	// AppendOnly lets nothing expire or be erased. In any role, it also refuses each
	// write that [Destroys], with ErrAppendOnly.
	AppendOnly bool

	// Logger may be nil.
	Logger *slog.Logger
	Tuning tuning.Values
}

// DefaultConfig returns the settings that are right for most stores.
func DefaultConfig(b bucket.Bucket) Config {
	return Config{
		Bucket:            b,
		CacheSize:         256 << 20,
		FlushInterval:     10 * time.Millisecond,
		LooseLimit:        1000,
		IdempotencyWindow: format.DefaultKeyWindow,
		EraseWithin:       24 * time.Hour,
	}
}

// chosen returns the settings that the frontend gives to the store.
func (c *Config) chosen() (s format.Settings) {
	if c.WindowChosen || c.IdempotencyWindow != format.DefaultKeyWindow {
		s.IdempotencyWindow = new(format.Duration(c.IdempotencyWindow))
	}
	return s
}

// A Network carries streams between the frontends of one store, and no others.
type Network = link.Network
