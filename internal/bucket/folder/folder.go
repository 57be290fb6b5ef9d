// Package folder keeps a bucket in a local folder, one file per object.
// Several processes may share it.
//
// An object is written under a temporary name, synced, and then moved to its
// key, so a reader sees all of it or nothing. A write returns once the folder
// that holds the new name is synced too.
package folder

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"github.com/zeebo/xxh3"

	"github.com/cxstore/cxstore/internal/bucket"
)

// Names in the root that are not objects. No key starts with a dot.
const (
	stagingName = ".tmp"
	lockName    = ".lock"
)

// blindReadLimit is the longest range that is read without asking the file's size.
const blindReadLimit = 1 << 20

// A Bucket is a [bucket.Bucket] in a folder.
type Bucket struct {
	root    string
	durable sync.Map // folders whose own names are known to be on disk
}

// New returns the bucket in dir, which the first write creates if need be.
func New(dir string) (*Bucket, error) {
	root, err := filepath.Abs(dir)
	if err != nil {
		return nil, fmt.Errorf("find folder %s: %w", dir, err)
	}
	if info, err := os.Stat(root); err == nil && !info.IsDir() {
		return nil, &bucket.Refusal{Cause: fmt.Errorf("%s is a file", dir), Hint: "give a folder or a bucket URL"}
	}
	return &Bucket{root: root}, nil
}

// Get implements [bucket.Bucket].
func (b *Bucket) Get(ctx context.Context, key string) ([]byte, bucket.Version, error) {
	name, err := b.locate(ctx, key)
	if err != nil {
		return nil, "", err
	}
	data, err := os.ReadFile(name)
	if err != nil {
		return nil, "", readFailure(key, err)
	}
	return data, versionOf(data), nil
}

// GetRange implements [bucket.Bucket].
func (b *Bucket) GetRange(ctx context.Context, key string, offset, length int64) ([]byte, error) {
	name, err := b.locate(ctx, key)
	if err != nil {
		return nil, err
	}
	data, err := readRange(name, offset, length)
	if err != nil {
		return nil, readFailure(key, err)
	}
	return data, nil
}

// List implements [bucket.Bucket].
func (b *Bucket) List(ctx context.Context, prefix, after string) iter.Seq2[bucket.Object, error] {
	return func(yield func(bucket.Object, error) bool) {
		visit := func(key string, entry fs.DirEntry, err error) error {
			if err != nil || key == "." {
				return ignoreMissing(err)
			}
			wanted := strings.HasPrefix(key, prefix) && key[0] != '.'
			switch {
			case entry.IsDir() && !wanted && !strings.HasPrefix(prefix, key+"/"):
				return fs.SkipDir
			case entry.IsDir() || !wanted || key <= after:
				return nil
			}
			info, err := entry.Info()
			if err != nil {
				return ignoreMissing(err) // deleted since the folder was read
			}
			if !yield(bucket.Object{Key: key, Size: info.Size()}, nil) {
				return fs.SkipAll
			}
			return ctx.Err()
		}
		err := ctx.Err()
		if err == nil {
			err = fs.WalkDir(os.DirFS(b.root), path.Dir(prefix), visit)
		}
		if err != nil {
			yield(bucket.Object{}, failure("list", prefix, err))
		}
	}
}

// Delete implements [bucket.Bucket]. It does not sync, so a power cut soon
// afterwards can bring the object back; see [Bucket.Scrub].
func (b *Bucket) Delete(ctx context.Context, key string) error {
	name, err := b.locate(ctx, key)
	if err != nil {
		return err
	}
	if err := ignoreMissing(os.Remove(name)); err != nil {
		return failure("delete", key, err)
	}
	return nil
}

// locate returns the name of key's file, unless the request is already over.
func (b *Bucket) locate(ctx context.Context, key string) (string, error) {
	if err := ctx.Err(); err != nil {
		return "", err
	}
	local, err := filepath.Localize(key)
	if err != nil || key[0] == '.' {
		return "", &bucket.Refusal{Cause: fmt.Errorf("%q is not a key", key), Hint: "a key is a relative path that does not start with a dot"}
	}
	return filepath.Join(b.root, local), nil
}

func readRange(name string, offset, length int64) ([]byte, error) {
	file, err := open(name, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if length > blindReadLimit {
		info, err := file.Stat()
		if err != nil {
			return nil, err
		}
		length = max(0, min(length, info.Size()-offset))
	}
	data := make([]byte, length)
	n, err := file.ReadAt(data, offset)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return data[:n], nil
}

// open passes O_NONBLOCK, which means nothing to a regular file but saves the
// four system calls with which package os would set it and clear it again.
func open(name string, flag int) (*os.File, error) {
	return os.OpenFile(name, flag|syscall.O_NONBLOCK, 0o600)
}

func versionOf(data []byte) bucket.Version {
	sum := xxh3.Hash128(data).Bytes()
	return bucket.Version(hex.EncodeToString(sum[:]))
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func readFailure(key string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		err = bucket.ErrNotFound
	}
	return failure("get", key, err)
}

// blameFileSystem names the feature that is missing if err says "unsupported",
// or is the errno that stands for that here. It passes other errors through.
func blameFileSystem(err error, feature string, errno syscall.Errno) error {
	if !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, errno) {
		return err
	}
	return &bucket.Refusal{
		Cause: fmt.Errorf("the folder's file system does not support %s (%w)", feature, err),
		Hint:  "choose a folder on a local file system such as ext4, XFS, APFS or NTFS, or an S3 bucket",
	}
}

// failure names the request, and adds advice where the cause calls for some.
func failure(verb, key string, err error) error {
	switch _, explained := errors.AsType[*bucket.Refusal](err); {
	case explained:
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.EROFS):
		err = &bucket.Refusal{Cause: err, Hint: "give this user access to the folder, or choose another with --bucket"}
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		err = fmt.Errorf("%w; free some space, and writes go on by themselves", err)
	}
	return fmt.Errorf("%s %s: %w", verb, key, err)
}
