package folder

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"github.com/cxstore/cxstore/internal/bucket"
)

// lockPoll is the pause between tries for the lock, which cannot be awaited
// in a way that a context could end.
const lockPoll = time.Millisecond

// Create implements [bucket.Bucket].
func (b *Bucket) Create(ctx context.Context, key string, data []byte) (bucket.Version, error) {
	return b.write(ctx, "create", key, data, func(staged, name string) error {
		err := moveIfFree(staged, name)
		if errors.Is(err, fs.ErrExist) {
			return bucket.ErrExists
		}
		return err
	})
}

// Swap implements [bucket.Bucket]. No timeout breaks its lock: a holder that
// was only paused would go on to overwrite a newer version.
func (b *Bucket) Swap(ctx context.Context, key string, data []byte, old bucket.Version) (bucket.Version, error) {
	defer b.sweep() // swaps are regular but rare, and no append waits for one
	return b.write(ctx, "swap", key, data, func(staged, name string) error {
		lock := flock.New(filepath.Join(b.root, lockName))
		if _, err := lock.TryLockContext(ctx, lockPoll); err != nil {
			return blameFileSystem(err, "file locks", syscall.ENOLCK)
		}
		defer lock.Close()
		current, err := os.ReadFile(name)
		if ignoreMissing(err) != nil {
			return err
		}
		if err != nil || versionOf(current) != old {
			return bucket.ErrChanged
		}
		return moveOver(staged, name)
	})
}

// write stages data in a synced file, and has publish move it to key's name.
func (b *Bucket) write(ctx context.Context, verb, key string, data []byte, publish func(staged, name string) error) (bucket.Version, error) {
	name, err := b.locate(ctx, key)
	if err != nil {
		return "", err
	}
	dir := filepath.Dir(name)
	staged := filepath.Join(b.root, stagingName, rand.Text())
	if err = b.ensureDir(dir); err == nil {
		err = b.stage(staged, data)
	}
	if err == nil {
		err = publish(staged, name)
	}
	if err != nil {
		_ = os.Remove(staged) // or the next sweep does
	}
	// A loser syncs too: its caller will rely on the object that it found,
	// whose writer may have died before syncing.
	if err == nil || errors.Is(err, bucket.ErrExists) || errors.Is(err, bucket.ErrChanged) {
		if syncErr := syncDir(dir); syncErr != nil {
			err = syncErr
		}
	}
	if err != nil {
		return "", failure(verb, key, err)
	}
	return versionOf(data), nil
}

func (b *Bucket) stage(name string, data []byte) error {
	if err := b.ensureDir(filepath.Dir(name)); err != nil {
		return err
	}
	file, err := open(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return err
	}
	if _, err = file.Write(data); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// ensureDir makes dir exist and survive a power cut. Finding it is not enough,
// since the process that made it may not have synced its parent yet.
func (b *Bucket) ensureDir(dir string) error {
	if _, known := b.durable.Load(dir); known {
		return nil
	}
	parent := filepath.Dir(dir)
	if parent == dir {
		return nil
	}
	_, err := os.Stat(dir)
	existed, inside := err == nil, len(dir) > len(b.root)
	if inside || !existed {
		if err := b.ensureDir(parent); err != nil {
			return err
		}
	}
	if !existed {
		if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	// What lies above a folder that we were given may be closed to us.
	if err := syncDir(parent); err != nil && (inside || !existed) {
		return err
	}
	b.durable.Store(dir, true)
	return nil
}
