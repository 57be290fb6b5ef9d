// Package periodic runs a frontend's housekeeping.
package periodic

import (
	"context"
	"time"
)

// Run calls task after each interval, until ctx ends.
func Run(ctx context.Context, interval time.Duration, task func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			task()
		}
	}
}
