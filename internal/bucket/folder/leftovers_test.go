package folder

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// leave makes the file that a write would have left, had it crashed at a time.
func leave(t *testing.T, b *Bucket, name string, at time.Time) string {
	t.Helper()
	name = filepath.Join(b.root, stagingName, name)
	if err := errors.Join(b.stage(name, []byte("half a write")), os.Chtimes(name, at, at)); err != nil {
		t.Fatal(err)
	}
	return name
}

func wantLeft(t *testing.T, b *Bucket, want ...string) {
	t.Helper()
	if left, _ := filepath.Glob(filepath.Join(b.root, stagingName, "*")); !slices.Equal(left, want) {
		t.Errorf("the temporary files are %q; want %q", left, want)
	}
}

func TestOnlyStaleTemporaryFilesAreSwept(t *testing.T) {
	b := newBucket(t, t.TempDir())
	fresh := leave(t, b, "fresh", time.Now())
	leave(t, b, "stale", time.Now().Add(-2*staleAge))
	create(t, b, "key", nil)
	_, _ = b.Create(t.Context(), "key", nil) // losers clean up after themselves
	_, _ = b.Swap(t.Context(), "key", nil, "other")
	wantLeft(t, b, fresh)
}

func TestAnIdleFolderIsSweptAgainAndAgain(t *testing.T) {
	b := newBucket(t, t.TempDir())
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go b.KeepTidy(ctx)
		for _, name := range []string{"first", "second"} {
			file := leave(t, b, name, time.Now())
			time.Sleep(staleAge / 2)
			wantLeft(t, b, file)
			time.Sleep(staleAge)
			wantLeft(t, b)
		}
	})
}

func TestAScrubSparesLaterWrites(t *testing.T) {
	b, began := newBucket(t, t.TempDir()), time.Now()
	if removed, err := b.Scrub(began); len(removed) > 0 || err != nil {
		t.Errorf("an empty folder gives %q, %v", removed, err)
	}
	create(t, b, "blobs/00/kept", nil)
	earlier, later := leave(t, b, "earlier", began.Add(-2*time.Second)), leave(t, b, "later", began.Add(2*time.Second))
	if found, err := b.Leftovers(began); !slices.Equal(found, []string{earlier}) || err != nil {
		t.Errorf("the leftovers are %q, %v", found, err)
	}
	wantLeft(t, b, earlier, later)
	if removed, err := b.Scrub(began); !slices.Equal(removed, []string{earlier}) || err != nil {
		t.Errorf("the scrub removes %q, %v", removed, err)
	}
	wantLeft(t, b, later)
	if _, _, err := b.Get(t.Context(), "blobs/00/kept"); err != nil {
		t.Error(err)
	}
}
