package frontend

import (
	"context"
	"time"
)

// overdueInterval puts a line in each minute, as the CloudWatch alarm needs.
const overdueInterval = 30 * time.Second

// reportOverdue is for deployments whose alarms read the log, and not the metrics.
func (f *Frontend) reportOverdue(ctx context.Context) {
	for pause := time.Second; ; {
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
		pause = time.Second
		if stats := f.store.Stats(); !stats.ErasureDue.IsZero() && time.Now().After(stats.ErasureDue) {
			f.config.Logger.Warn("erasure is overdue", "deletions", stats.Backlog.Deletions, "since", stats.Backlog.Since)
			pause = overdueInterval
		}
	}
}
