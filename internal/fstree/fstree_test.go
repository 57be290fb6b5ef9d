package fstree

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
)

type blobMap map[cas.Hash][]byte

func (m blobMap) Blob(_ context.Context, hash cas.Hash) ([]byte, error) {
	if blob, ok := m[hash]; ok {
		return blob, nil
	}
	return nil, fs.ErrNotExist
}

func (m blobMap) put(blob []byte) cas.Hash {
	m[cas.Sum(blob)] = blob
	return cas.Sum(blob)
}

func TestFind(t *testing.T) {
	blobs := blobMap{}
	note := Entry{Name: "notes é #1.txt", Mode: 0o644, Size: 2, Hash: blobs.put([]byte("hi"))}
	root := blobs.put(Encode([]Entry{
		{Name: "src", Kind: Directory, Hash: blobs.put(Encode([]Entry{note}))},
		{Name: "empty", Kind: Directory, Hash: blobs.put([]byte{0xc0})},
		{Name: "link", Kind: Symlink, Hash: blobs.put([]byte("src"))},
		{Name: "liar", Kind: Directory, Hash: note.Hash},
		{Name: "lost", Kind: Directory},
	}))
	if got, err := Find(t.Context(), blobs, root, "/src/./"+note.Name); err != nil || got != note {
		t.Errorf("found %+v, %v; want %+v", got, err, note)
	}
	for path, want := range map[string]error{
		"empty/a":                      ErrNotFound,
		"link/" + note.Name:            ErrNotFound,
		"liar/a":                       ErrMalformed,
		"lost/a":                       fs.ErrNotExist,
		"src/../src":                   ErrBadPath,
		strings.Repeat("a/", maxDepth): ErrBadPath,
	} {
		if _, err := Find(t.Context(), blobs, root, path); !errors.Is(err, want) {
			t.Errorf("Find(%.20q) = %v, want %v", path, err, want)
		}
	}
}

func TestMalformedDirectories(t *testing.T) {
	for want, blob := range map[string][]byte{
		"longer than the bytes": {0xdd, 0xff, 0xff, 0xff, 0xff},
		"deeper than":           bytes.Repeat([]byte{0x91}, 1<<20),
		"not a msgpack array":   {0x80},
		"entry 0 has no name":   {0x91, 0x01},
		"no 32-byte hash":       []byte("\x91\x82\x01\xa1a\x05\xc4\x01x"),
		"unknown kind 3":        Encode([]Entry{{Name: "a", Kind: 3}}),
	} {
		if _, err := Parse(blob); !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(Encode([]Entry{{Name: "a", Kind: Symlink, Mode: 0o777, Size: 9}}))
	f.Fuzz(func(t *testing.T, blob []byte) {
		entries, err := Parse(blob)
		if err != nil {
			return
		}
		if again, err := Parse(Encode(entries)); err != nil || !slices.Equal(entries, again) {
			t.Fatalf("%+v became %+v, %v", entries, again, err)
		}
	})
}
