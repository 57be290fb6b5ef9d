package turnlog

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
)

func withWindow(window time.Duration) func(*Config) {
	return func(c *Config) { c.IdempotencyWindow = window }
}

// repeats appends under a key that is made from the content.
func repeats(s *Store, id ContextID, payload string) bool {
	w := appendText(id, payload)
	w.Key = []byte(payload)
	return must(s.Do(background, w)).Repeated
}

func TestADefaultLeavesTheStoresWindowAlone(t *testing.T) {
	const week = 7 * 24 * time.Hour
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s := open(t, b, withWindow(week))
		id := create(s)
		repeats(s, id, "once")
		check(t, s.Close(background))

		time.Sleep(week / 2)
		tool := open(t, b)
		for tool.Stats().Merges == 0 {
			create(tool)
			checkpointNow(t, tool)
			synctest.Wait()
		}
		if !repeats(tool, id, "once") {
			t.Error("a frontend with the default window doubled a turn")
		}
		check(t, tool.Close(background))
		repeats(open(t, b, withWindow(week)), id, "once")
		expectHistory(t, open(t, b), id, "once")
	})
}

func TestALateRepeatIsLogged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		s := open(t, new(bucket.Memory), func(c *Config) { c.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
		id := create(s)
		warnings := func() int { synctest.Wait(); return strings.Count(log.String(), "--idempotency-window 0") }
		repeats(s, id, "A")
		if time.Sleep(20 * time.Second); !repeats(s, id, "A") || warnings() != 0 {
			t.Fatalf("a retry was stored, or logged: %s", &log)
		}
		repeats(s, id, "B")
		time.Sleep(5 * time.Minute)
		for range 3 {
			repeats(s, id, "A")
		}
		if expectHistory(t, s, id, "A B"); warnings() != 1 {
			t.Errorf("want one warning in %s", &log)
		}
	})
}

func TestAChosenWindowReplacesTheStoresFromFormat2On(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		makeFormat1(c.bucket)
		a := open(t, c.bucket, withWindow(0))
		id := create(a)
		if repeats(a, id, "A"); repeats(a, id, "A") || c.manifest().Settings != (format.Settings{}) || len(keysUnder(c.bucket, storage.SpareKey)) > 0 {
			t.Errorf("in format 1 a key held, or something new was written: %+v", c.manifest())
		}
		check(t, a.Upgrade(background))
		check(t, a.Close(background))
		if spare := must(storage.ReadSpare(background, c.bucket)); spare.Settings.KeyWindow() != 0 {
			t.Errorf("after the upgrade, the spare manifest is %+v", spare)
		}
		for _, chosen := range []bool{false, true} {
			s := open(t, c.bucket, func(c *Config) { c.WindowChosen = chosen })
			if repeats(s, id, "B"); repeats(s, id, "B") != chosen {
				t.Errorf("with the default window chosen: %v, the store's is %v", chosen, c.manifest().Settings.KeyWindow())
			}
			check(t, s.Close(background))
		}
	})
}

func TestOnlyLateRepeatsAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, new(bucket.Memory))
		id := create(s)
		for range 4 {
			repeats(s, id, "A")
			time.Sleep(40 * time.Second)
		}
		if got := s.Stats().LateRepeats; got != 2 {
			t.Errorf("counted %d, want those after 80 s and 120 s", got)
		}
	})
}

func TestAWriteWithTheClockBehindHidesNoKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		clock := new(tuning.Clock)
		s := open(t, new(bucket.Memory), func(c *Config) { c.Tuning.Clock = clock })
		id := create(s)
		repeats(s, id, "once")
		for s.Stats().Merges == 0 {
			clock.SetSkew(-year)
			create(s)
			checkpointNow(t, s)
			synctest.Wait()
			if clock.SetSkew(0); !repeats(s, id, "once") {
				t.Fatalf("the turn was doubled, with %d merges", s.Stats().Merges)
			}
		}
	})
}
