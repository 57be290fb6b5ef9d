package auth

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/periodic"
)

// Files are polled, which also works where they are replaced through symbolic
// links, as a mounted secret is.
const pollInterval = 2 * time.Second

// A Reloader keeps tokens and certificates up to date with their files.
type Reloader struct {
	logger *slog.Logger

	mu      sync.Mutex
	sources []source
}

type source struct {
	name      string
	reload    func() (changed bool, err error)
	complaint string // the last error logged, so that a poll does not repeat it
}

// NewReloader returns a Reloader of tokens and certificates, either of which may be nil.
func NewReloader(tokens *Tokens, certificates *Certificates, logger *slog.Logger) *Reloader {
	return &Reloader{logger: logger, sources: []source{
		{name: "tokens", reload: tokens.Reload},
		{name: "certificates", reload: certificates.Reload},
	}}
}

// Run reloads every few seconds until ctx ends.
func (r *Reloader) Run(ctx context.Context) {
	periodic.Run(ctx, pollInterval, r.Reload)
}

// Reload reads the files, and logs what has changed.
func (r *Reloader) Reload() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := range r.sources {
		s := &r.sources[i]
		changed, err := s.reload()
		switch {
		case err == nil && (changed || s.complaint != ""):
			s.complaint = ""
			r.logger.Info("reloaded the " + s.name)
		case err != nil && err.Error() != s.complaint:
			s.complaint = err.Error()
			r.logger.Error("cannot reload the "+s.name+"; the old ones stay in force", "error", err)
		}
	}
}
