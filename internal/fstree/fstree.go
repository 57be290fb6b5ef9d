// Package fstree reads file snapshots. A directory is a blob that holds a
// msgpack array of entries, each naming another blob by its hash.
package fstree

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/msgpack"
)

// maxDepth is the number of names in the longest path that Find follows.
const maxDepth = 256

// Reasons for not finding a file.
var (
	ErrMalformed = errors.New("not a valid directory listing")
	ErrNotFound  = errors.New("no such file or directory")
	ErrBadPath   = errors.New("invalid path")
)

// Kind is what an entry's blob holds.
type Kind uint8

// The kinds of entry. A symlink's blob is its target.
const (
	File Kind = iota
	Directory
	Symlink
)

// String is the kind's name in the HTTP API.
func (k Kind) String() string { return [...]string{"file", "dir", "symlink"}[k] }

// An Entry is one name in a directory. Name and Size are the client's claims:
// never use the one as a local path, or allocate by the other.
type Entry struct {
	Name string
	Kind Kind
	Mode uint32
	Size uint64
	Hash cas.Hash
}

var (
	nameKey = msgpack.Key{Tag: 1, Name: "name"}
	kindKey = msgpack.Key{Tag: 2, Name: "kind"}
	modeKey = msgpack.Key{Tag: 3, Name: "mode"}
	sizeKey = msgpack.Key{Tag: 4, Name: "size"}
	hashKey = msgpack.Key{Tag: 5, Name: "hash"}
)

// Parse decodes a directory's blob. Its errors wrap ErrMalformed.
func Parse(blob []byte) ([]Entry, error) {
	if err := msgpack.Validate(blob); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	r := msgpack.NewReader(blob)
	header := r.Next()
	if header.Kind == msgpack.Nil { // how Go clients write an empty directory
		return nil, nil
	}
	if header.Kind != msgpack.Array {
		return nil, fmt.Errorf("%w: it is not a msgpack array", ErrMalformed)
	}
	var entries []Entry
	for i := range header.Len() {
		entry, err := parseEntry(r.Raw())
		if err != nil {
			return nil, fmt.Errorf("%w: entry %d %w", ErrMalformed, i, err)
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func parseEntry(fields msgpack.Record) (Entry, error) {
	name, hash := fields.Value(nameKey).Bytes(), fields.Value(hashKey).Bytes()
	kind, _ := fields.Uint(kindKey)
	mode, _ := fields.Uint(modeKey)
	size, _ := fields.Uint(sizeKey)
	switch {
	case len(name) == 0:
		return Entry{}, errors.New("has no name")
	case len(hash) != len(cas.Hash{}):
		return Entry{}, errors.New("has no 32-byte hash")
	case kind > uint64(Symlink):
		return Entry{}, fmt.Errorf("is of the unknown kind %d", kind)
	}
	return Entry{Name: string(name), Kind: Kind(kind), Mode: uint32(mode), Size: size, Hash: cas.Hash(hash)}, nil
}

// Encode returns the blob of a directory with these entries.
func Encode(entries []Entry) []byte {
	blob := msgpack.AppendArray(nil, len(entries))
	for _, entry := range entries {
		blob = msgpack.AppendMap(blob, 5)
		blob = msgpack.AppendString(msgpack.AppendUint(blob, nameKey.Tag), entry.Name)
		blob = msgpack.AppendUint(msgpack.AppendUint(blob, kindKey.Tag), uint64(entry.Kind))
		blob = msgpack.AppendUint(msgpack.AppendUint(blob, modeKey.Tag), uint64(entry.Mode))
		blob = msgpack.AppendUint(msgpack.AppendUint(blob, sizeKey.Tag), entry.Size)
		blob = msgpack.AppendBinary(msgpack.AppendUint(blob, hashKey.Tag), entry.Hash[:])
	}
	return blob
}

// Blobs is where a snapshot's blobs are read from.
type Blobs interface {
	Blob(ctx context.Context, hash cas.Hash) ([]byte, error)
}

// List returns the entries of the directory with this hash.
func List(ctx context.Context, blobs Blobs, directory cas.Hash) ([]Entry, error) {
	blob, err := blobs.Blob(ctx, directory)
	if err != nil {
		return nil, err
	}
	entries, err := Parse(blob)
	if err != nil {
		return nil, fmt.Errorf("blob %s is %w", directory, err)
	}
	return entries, nil
}

// Find returns the entry at a slash-separated path; the empty path is the root.
// It follows no symlink.
func Find(ctx context.Context, blobs Blobs, root cas.Hash, path string) (Entry, error) {
	if strings.Count(path, "/") >= maxDepth {
		return Entry{}, fmt.Errorf("%w: it is deeper than %d levels", ErrBadPath, maxDepth)
	}
	current := Entry{Kind: Directory, Hash: root}
	for name := range strings.SplitSeq(path, "/") {
		switch {
		case name == "" || name == ".":
			continue
		case name == "..":
			return Entry{}, fmt.Errorf(`%w: it contains ".."`, ErrBadPath)
		case current.Kind != Directory:
			return Entry{}, fmt.Errorf("%w: %q is a %s", ErrNotFound, current.Name, current.Kind)
		}
		entries, err := List(ctx, blobs, current.Hash)
		if err != nil {
			return Entry{}, err
		}
		i := slices.IndexFunc(entries, func(entry Entry) bool { return entry.Name == name })
		if i < 0 {
			return Entry{}, fmt.Errorf("%w: %q", ErrNotFound, path)
		}
		current = entries[i]
	}
	return current, nil
}
