package limits

import (
	"context"
	"log/slog"

	"golang.org/x/time/rate"
)

// Throttle returns a logger for lines that clients can cause. It drops those
// beyond 10 a second, after a burst of 100, so that no client can flood the log.
func Throttle(logger *slog.Logger) *slog.Logger {
	return slog.New(throttled{logger.Handler(), rate.NewLimiter(10, 100)})
}

type throttled struct {
	slog.Handler
	limiter *rate.Limiter
}

func (t throttled) Handle(ctx context.Context, record slog.Record) error {
	if !t.limiter.Allow() {
		return nil
	}
	return t.Handler.Handle(ctx, record)
}

func (t throttled) WithAttrs(attrs []slog.Attr) slog.Handler {
	return throttled{t.Handler.WithAttrs(attrs), t.limiter}
}

func (t throttled) WithGroup(name string) slog.Handler {
	return throttled{t.Handler.WithGroup(name), t.limiter}
}
