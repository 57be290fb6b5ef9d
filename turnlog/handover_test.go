package turnlog

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

func refusing(prefix string) buckettest.Interceptor {
	return func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		if call.Writes() && strings.HasPrefix(call.Key, prefix) {
			return buckettest.ErrInjected
		}
		return send(ctx)
	}
}

func slowed(by time.Duration, chosen func(buckettest.Call) bool) buckettest.Interceptor {
	return func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		if chosen(call) {
			select {
			case <-time.After(by):
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return send(ctx)
	}
}

// keepWriting fails the test if an append does.
func keepWriting(t *testing.T, n *node, id ContextID, duration time.Duration) {
	t.Helper()
	for start, count := time.Now(), 0; time.Since(start) < duration; count++ {
		if _, err := n.Do(background, appendText(id, fmt.Sprint(count))); err != nil {
			t.Fatalf("after %v: %v", time.Since(start), err)
		}
		time.Sleep(500 * time.Millisecond)
	}
}

func TestASequencerInTroubleHandsTheLogToItsFollower(t *testing.T) {
	for name, trouble := range map[string]buckettest.Interceptor{
		"cannot write tables": refusing("tables/"),
		"cannot write blobs":  refusing("blobs/"),
		"hangs on tables":     slowed(time.Hour, func(call buckettest.Call) bool { return strings.HasPrefix(call.Key, "tables/") }),
		"writes slowly":       slowed(3*time.Second, buckettest.Call.Writes),
		"reads slowly":        slowed(1200*time.Millisecond, manifestGets),
	} {
		t.Run(name, func(t *testing.T) {
			inCluster(t, func(t *testing.T, c *deployment) {
				a, b := c.start(), c.start()
				id := create(b.Store)
				a.obstruct(trouble)
				keepWriting(t, b, id, 25*time.Second)
				if !b.leads() {
					t.Fatal("the sequencer kept the log")
				}
				keepWriting(t, b, id, time.Minute)
				if m := c.manifest(); m.Epoch != 2 || m.Covered.Slot == 0 || !a.follows() {
					t.Errorf("the manifest is %+v", m)
				}
			}, func(c *Config) { c.Tuning.CheckpointInterval = time.Second })
		})
	}
}

func TestTroubleThatAllShareMovesTheLogSeldom(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(b.Store)
		a.obstruct(refusing("tables/"))
		b.obstruct(refusing("tables/"))
		keepWriting(t, b, id, 5*time.Minute)
		if moves := c.manifest().Epoch - 1; moves < 5 || moves > 8 {
			t.Errorf("the log moved %d times in 5 minutes", moves)
		}
	}, func(c *Config) { c.Tuning.CheckpointInterval, c.LooseLimit = time.Second, 0 })
}

func TestALongWaitForACheckpointDoesNotDelayAFailover(t *testing.T) {
	const budget = 16 << 10
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		// It never fails, since each request is answered in time.
		crawling := slowed(7*time.Second, func(call buckettest.Call) bool { return strings.HasPrefix(call.Key, "blobs/") })
		a.obstruct(crawling)
		var batch Append
		for n := range MaxBatchTurns {
			batch.Context, batch.Turns = id, append(batch.Turns, text(fmt.Sprint(n)))
		}
		must(b.Do(background, batch))
		for start := time.Now(); time.Since(start) < 30*time.Second; {
			_, _ = b.Do(background, CreateContext{})
		}

		start := time.Now()
		a.obstruct(func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
			return crawling(ctx, call, func(ctx context.Context) error { return refusing("log/")(ctx, call, send) })
		})
		for !b.leads() && time.Since(start) < time.Minute {
			_, _ = b.Do(background, CreateContext{})
		}
		if took := time.Since(start); took > 2*RequestTimeout+time.Second {
			t.Errorf("the failover took %v", took)
		}
	}, func(c *Config) { c.Tuning.MemtableBytes = budget })
}
