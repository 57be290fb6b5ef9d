package folder

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/gofrs/flock"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

func newBucket(t testing.TB, dir string) *Bucket {
	t.Helper()
	b, err := New(dir)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func create(t testing.TB, b *Bucket, key string, data []byte) bucket.Version {
	t.Helper()
	version, err := b.Create(t.Context(), key, data)
	if err != nil {
		t.Fatal(err)
	}
	return version
}

func TestContract(t *testing.T) {
	buckettest.Contract(t, func(t *testing.T) bucket.Bucket {
		return newBucket(t, filepath.Join(t.TempDir(), "not", "there", "yet"))
	})
}

func TestReadingCreatesNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	b := newBucket(t, dir)
	_, _, _ = b.Get(t.Context(), "manifest")
	_, _ = buckettest.Collect(t.Context(), b, "log/")
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("stat of the folder gives %v; want that it does not exist", err)
	}
}

func TestKeysStayInsideTheFolder(t *testing.T) {
	b := newBucket(t, filepath.Join(t.TempDir(), "data"))
	for _, key := range []string{"", ".", "../out", "a/../../out", "/out", "a//b", "a/", lockName, stagingName + "/x", "a\x00b"} {
		_, err := b.Create(t.Context(), key, nil)
		if _, refused := errors.AsType[*bucket.Refusal](err); !refused {
			t.Errorf("Create(%q) gives %v; want a refusal", key, err)
		}
	}
}

func TestASwapWaitsForTheLockAndNeverBreaksIt(t *testing.T) {
	dir := t.TempDir()
	b := newBucket(t, dir)
	version := create(t, b, "manifest", []byte("one"))
	holder := flock.New(filepath.Join(dir, lockName))
	if err := holder.Lock(); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if _, err := b.Swap(ctx, "manifest", []byte("two"), version); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("Swap under another's lock gives %v; want the deadline", err)
	}
	holder.Close()
	if _, err := b.Swap(t.Context(), "manifest", []byte("two"), version); err != nil {
		t.Errorf("Swap once the lock is free: %v", err)
	}
}

// BenchmarkCreate sets Create beside the least that any durable write costs.
func BenchmarkCreate(b *testing.B) {
	data := buckettest.Noise(4 << 10)
	b.Run("object", func(b *testing.B) {
		folder := newBucket(b, b.TempDir())
		for i := 0; b.Loop(); i++ {
			create(b, folder, "log/1/"+strconv.Itoa(i), data)
		}
	})
	b.Run("bare write and fsync", func(b *testing.B) {
		file, err := os.Create(filepath.Join(b.TempDir(), "file"))
		if err != nil {
			b.Fatal(err)
		}
		defer file.Close()
		for b.Loop() {
			_, err := file.Write(data)
			if err := errors.Join(err, file.Sync()); err != nil {
				b.Fatal(err)
			}
		}
	})
}

func BenchmarkGetRange(b *testing.B) {
	folder := newBucket(b, b.TempDir())
	create(b, folder, "tables/1-1", buckettest.Noise(1<<20))
	for b.Loop() {
		if _, err := folder.GetRange(b.Context(), "tables/1-1", 8<<10, 4<<10); err != nil {
			b.Fatal(err)
		}
	}
}
