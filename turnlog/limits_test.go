package turnlog

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
)

func TestWritesOverALimitAreRefusedAndStoreNothing(t *testing.T) {
	s := open(t, new(bucket.Memory))
	id, long := create(s), strings.Repeat("x", 1025)
	for cause, refused := range map[string]struct {
		write Write
		kind  error
	}{
		"client tag":      {CreateContext{Tag: long}, ErrTooLarge},
		"idempotency key": {Append{Context: id, Turns: []NewTurn{{}}, Key: []byte(long)}, ErrTooLarge},
		"257 turns":       {Append{Context: id, Turns: make([]NewTurn, MaxBatchTurns+1)}, ErrTooLarge},
		"needs a turn":    {Append{Context: id}, ErrInvalid},
		"type id has":     {Append{Context: id, Turns: []NewTurn{{Type: long}}}, ErrInvalid},
		"not UTF-8":       {Append{Context: id, Turns: []NewTurn{{Type: "\xff"}}}, ErrInvalid},
		"bundle has":      {PutBundle{Body: make([]byte, MaxBundleLen+1)}, ErrTooLarge},
		"ids would pass":  {BeginImport{LastTurn: 1<<64 - 1}, ErrTooLarge},
		"snapshot root":   {Append{Context: id, Turns: []NewTurn{text("first"), {Root: &cas.Hash{1}}}}, ErrNoBlob},
	} {
		if _, err := s.Do(background, refused.write); !errors.Is(err, refused.kind) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %v that names %q", err, refused.kind, cause)
		}
	}
	if counts := must(s.View(background)).Counts(); counts != (Counts{Contexts: 1, LastContext: 1, LastVersion: 1}) {
		t.Errorf("the store has %+v", counts)
	}
}

func TestAKeyHoldsForItsWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s := open(t, b)
		id := create(s)
		repeated := func(payload string) bool {
			w := appendText(id, payload)
			w.Key = []byte("key")
			return must(s.Do(background, w)).Repeated
		}
		repeated("first")
		check(t, s.Close(background))
		time.Sleep(23 * time.Hour)
		if s = open(t, b); !repeated("other content") || s.Stats().KeyMismatches != 1 {
			t.Errorf("within the window, the key did not hold or its reuse was not counted")
		}
		check(t, s.Close(background))
		time.Sleep(2 * time.Hour)
		if s = open(t, b); repeated("later") {
			t.Errorf("the key held past its window")
		}
		check(t, s.Close(background))
		if s = open(t, b, func(c *Config) { c.IdempotencyWindow = 0 }); repeated("ignored") {
			t.Errorf("the key held with no window")
		}
		expectHistory(t, s, id, "first later ignored")
	})
}

func TestWritersWaitAndThenAreRefusedWhileCheckpointsFail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const budget = 64 << 10
		var broken atomic.Bool
		b := buckettest.Fail(new(bucket.Memory), func(call buckettest.Call) buckettest.Fault {
			if broken.Load() && strings.HasPrefix(call.Key, "tables/") {
				return buckettest.Drop
			}
			return buckettest.None
		})
		s := open(t, b, func(c *Config) { c.Tuning.MemtableBytes = budget })
		id := create(s)
		broken.Store(true)
		var err error
		var start time.Time
		for seed := uint64(0); err == nil && seed < 100; seed++ {
			start = time.Now()
			_, err = s.Do(background, appendText(id, string(noise(seed, 4<<10))))
		}
		if size := s.Stats().MemtableBytes; !errors.Is(err, ErrUnavailable) || time.Since(start) < RequestTimeout || size > budget+8<<10 {
			t.Fatalf("after %v, with %d bytes in memory: %v", time.Since(start), size, err)
		}
		before := s.Stats().Position
		for time.Since(start) < time.Hour {
			if _, err := s.Do(background, CreateContext{}); !errors.Is(err, ErrUnavailable) {
				t.Fatalf("after %v, a write gave %v", time.Since(start), err)
			}
		}
		if grown := s.Stats().Position - before; grown > 10 {
			t.Errorf("an hour of refused writes added %d segments to the log", grown)
		}
		broken.Store(false)
		say(s, id, "it goes on by itself")
	})
}

func TestAFloodOfColdReadsLeavesRoomForWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var inFlight, peak atomic.Int64
		slow := buckettest.Delay(new(bucket.Memory), 50*time.Millisecond)
		s := open(t, buckettest.Intercept(slow, func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
			if call.Op == bucket.OpGetRange {
				now := inFlight.Add(1)
				defer inFlight.Add(-1)
				for seen := peak.Load(); now > seen; seen = peak.Load() {
					peak.CompareAndSwap(seen, now)
				}
			}
			return send(ctx)
		}), withoutCache)
		ids := make([]ContextID, 8)
		for i := range ids {
			payloads := make([]string, 100)
			for n := range payloads {
				payloads[n] = fmt.Sprint(i, "-", n)
			}
			ids[i] = create(s)
			say(s, ids[i], payloads...)
		}
		checkpointNow(t, s)

		var readers sync.WaitGroup
		for _, id := range ids {
			readers.Go(func() { history(s, id) })
		}
		for end := time.Now().Add(time.Second); peak.Load() < storage.MaxRangeReads && time.Now().Before(end); {
			time.Sleep(time.Millisecond)
		}
		start := time.Now()
		if create(s); time.Since(start) != 50*time.Millisecond {
			t.Errorf("a write took %v; want one round trip", time.Since(start))
		}
		if readers.Wait(); peak.Load() != storage.MaxRangeReads {
			t.Errorf("%d reads were in flight together; the limit is %d", peak.Load(), storage.MaxRangeReads)
		}
	})
}

func TestAWriteMayComeByPointerOrEmbedded(t *testing.T) {
	s := open(t, new(bucket.Memory))
	id := must(s.Do(background, &CreateContext{})).Head.Context
	must(s.Do(background, struct{ Append }{appendText(id, "embedded")}))
	expectHistory(t, s, id, "embedded")
}
