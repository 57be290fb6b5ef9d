package folder

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

// staleAge is the age at which a temporary file counts as left by a crash.
// If its writer was only paused, that write fails and nothing is lost.
const staleAge = 10 * time.Minute

// Leftovers returns the temporary files that nobody has written to since a time.
// No listing shows them, and they may hold what has been deleted since.
func (b *Bucket) Leftovers(since time.Time) (names []string, _ error) {
	dir := filepath.Join(b.root, stagingName)
	entries, err := os.ReadDir(dir)
	if ignoreMissing(err) != nil {
		return nil, failure("list", stagingName, err)
	}
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && info.ModTime().Before(since) {
			names = append(names, filepath.Join(dir, entry.Name()))
		}
	}
	return names, nil
}

// Scrub removes the [Bucket.Leftovers], and returns them. It then syncs every
// folder, so that no power cut brings back what any process has deleted.
func (b *Bucket) Scrub(since time.Time) ([]string, error) {
	names, err := b.removeLeftovers(since)
	if err != nil {
		return nil, err
	}
	return names, fs.WalkDir(os.DirFS(b.root), ".", func(key string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			err = syncDir(filepath.Join(b.root, key))
		}
		if errors.Is(err, fs.ErrPermission) { // such as lost+found, which holds no object
			return fs.SkipDir
		}
		if ignoreMissing(err) != nil {
			return failure("sync", key, err)
		}
		return nil
	})
}

// KeepTidy removes what crashes leave, until ctx ends.
func (b *Bucket) KeepTidy(ctx context.Context) {
	for {
		select {
		case <-time.After(staleAge / 10):
			b.sweep()
		case <-ctx.Done():
			return
		}
	}
}

// sweep is housekeeping, so its failures do not fail the write that set it off.
func (b *Bucket) sweep() { _, _ = b.removeLeftovers(time.Now().Add(-staleAge)) }

func (b *Bucket) removeLeftovers(since time.Time) ([]string, error) {
	names, err := b.Leftovers(since)
	for _, name := range names {
		if failed := ignoreMissing(os.Remove(name)); failed != nil && err == nil {
			err = failure("delete", stagingName, failed)
		}
	}
	return names, err
}
