package transfer_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/transfer"
)

// A schedule runs exports of a store into a folder.
type schedule struct {
	transfer.Series
	t     *testing.T
	store bucket.Bucket
	now   time.Time
}

// newSchedule has run twice, within one second.
func newSchedule(t *testing.T) *schedule {
	s := &schedule{transfer.Series{Folder: t.TempDir(), FullEvery: 7 * 24 * time.Hour}, t, sampleStore(t), time.Now()}
	s.run(0, "no mark")
	s.run(1, "")
	return s
}

// run writes a turn, and expects an archive with a number.
func (s *schedule) run(increment int, whyFull string) {
	s.t.Helper()
	write(s.t, s.store, say(1, fmt.Sprint("turn ", len(s.files("*")))))
	exported := must(transfer.Export{Bucket: s.store, Selection: everything}.Extend(s.t.Context(), s.Series, s.now))(s.t)
	if exported.Increment != increment || !strings.Contains(exported.WhyFull, whyFull) {
		s.t.Fatalf("got number %d because %q, want %d because %q", exported.Increment, exported.WhyFull, increment, whyFull)
	}
}

func (s *schedule) files(pattern string) []string {
	return must(filepath.Glob(filepath.Join(s.Folder, pattern)))(s.t)
}

func (s *schedule) restores() {
	s.t.Helper()
	contentOf(s.t, restoreChain(s.t, s.Folder)).Expect(s.t, contentOf(s.t, s.store))
}

func TestASeriesStartsANewChainWheneverItMust(t *testing.T) {
	for whyFull, mishap := range map[string]func(*schedule) error{
		"the last full archive is from": func(s *schedule) error { s.FullEvery = -time.Hour; return nil },
		"the chain has lost":            func(s *schedule) error { return os.Remove(s.files("cxstore-*")[0]) },
		"mark cannot be read":           func(s *schedule) error { return os.Truncate(s.files("mark-*")[1], 100) },
		"does not continue":             func(s *schedule) error { s.store = sampleStore(s.t); return nil },
	} {
		t.Run(whyFull, func(t *testing.T) {
			s := newSchedule(t)
			s.restores()
			if err := mishap(s); err != nil {
				t.Fatal(err)
			}
			s.run(0, whyFull)
			s.FullEvery = time.Hour
			s.run(1, "")
			s.run(2, "")
			s.restores()
			if partial := s.files(".*"); len(partial) > 0 {
				t.Errorf("it left %v", partial)
			}
		})
	}
}

func TestAChainsAgeCountsFromItsFullArchive(t *testing.T) {
	s := newSchedule(t)
	s.now = s.now.Add(6 * 24 * time.Hour)
	s.run(2, "")
	s.now = s.now.Add(2 * 24 * time.Hour)
	s.run(0, "the last full archive is from")
}

func TestASeriesReadsNoArchiveToGoOnAndNoOlderChainToRestore(t *testing.T) {
	s := newSchedule(t)
	for _, file := range s.files("cxstore-*") {
		if err := os.Truncate(file, 0); err != nil {
			t.Fatal(err)
		}
	}
	s.run(2, "")
	s.FullEvery = -time.Hour
	s.run(0, "")
	s.restores()
}

func TestAnArchiveWhoseMarkWasNotStoredIsPassedOver(t *testing.T) {
	s := newSchedule(t)
	if err := os.Remove(s.files("mark-*")[1]); err != nil {
		t.Fatal(err)
	}
	s.restores()
	s.run(1, "")
	s.run(2, "")
	s.restores()
}

func TestARestoreDoesNotFallBackToAnOlderChain(t *testing.T) {
	s := newSchedule(t)
	s.FullEvery = -time.Hour
	s.run(0, "")
	s.FullEvery = time.Hour
	s.run(1, "")
	if err := os.Remove(s.files("cxstore-*")[2]); err != nil {
		t.Fatal(err)
	}
	if _, err := transfer.OpenImport(t.Context(), nil, s.Folder); !errors.Is(err, archive.ErrBrokenChain) {
		t.Errorf("got %v", err)
	}
}

func TestOneRunWithTheClockAheadMisleadsNothing(t *testing.T) {
	s := newSchedule(t)
	s.now = s.now.AddDate(1, 0, 0)
	s.run(0, "the last full archive is from")
	s.now = s.now.AddDate(-1, 0, 0)
	s.run(2, "")
	if _, err := transfer.OpenImport(t.Context(), nil, s.Folder); err == nil || !strings.Contains(err.Error(), "dated in the future") {
		t.Errorf("got %v", err)
	}
	contentOf(t, restoreChain(t, s.files("cxstore-*")[:3]...)).Expect(t, contentOf(t, s.store))
}
