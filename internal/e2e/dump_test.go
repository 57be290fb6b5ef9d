//go:build unix

package e2e

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/driver"
)

// A dump is all that someone with the bucket could read, by key. It uses none of
// the store's own decoders, which might skip what they take for deleted.
type dump map[string][]byte

func (s store) dump(t *testing.T) dump {
	t.Helper()
	d, b := dump{}, s.bucket(t)
	for _, object := range s.list(t, "") {
		data, _, err := b.Get(t.Context(), object.Key)
		if err != nil && !errors.Is(err, bucket.ErrNotFound) {
			t.Fatal(err)
		}
		d.add(t, object.Key, data)
	}
	if !driver.IsURL(s.url) {
		for _, name := range must(filepath.Glob(filepath.Join(s.url, ".tmp", "*")))(t) {
			data, err := os.ReadFile(name)
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				t.Fatal(err)
			}
			d.add(t, ".tmp/"+filepath.Base(name), data)
		}
	}
	return d
}

func (d dump) add(t *testing.T, key string, data []byte) {
	d[key] = bytes.Join([][]byte{[]byte(key), data, zstdWithin(t, data), chunksWithin(t, data)}, nil)
}

// holders returns the keys under a prefix whose objects hold a text.
func (d dump) holders(prefix, text string) (keys []string) {
	for key, data := range d {
		if strings.HasPrefix(key, prefix) && bytes.Contains(data, []byte(text)) {
			keys = append(keys, key)
		}
	}
	return keys
}

// zstdWithin decompresses from wherever a frame seems to start.
func zstdWithin(t *testing.T, data []byte) []byte {
	decoder := must(zstd.NewReader(nil, zstd.WithDecoderConcurrency(1)))(t)
	defer decoder.Close()
	var plain bytes.Buffer
	for {
		start := bytes.Index(data, []byte{0x28, 0xB5, 0x2F, 0xFD})
		if start < 0 {
			return plain.Bytes()
		}
		if decoder.Reset(bytes.NewReader(data[start:])) == nil {
			_, _ = io.Copy(&plain, decoder) // it fails at whatever follows the frames
		}
		data = data[start+1:]
	}
}

// chunksWithin decompresses a part of a table, whose chunks are
//
//	| length u32 | level | Snappy | CRC-32C |
func chunksWithin(t *testing.T, data []byte) (plain []byte) {
	data, isTable := bytes.CutPrefix(data, []byte("CXTB\x01"))
	for isTable && len(data) > 0 {
		length := binary.LittleEndian.Uint32(data)
		plain = append(plain, must(s2.Decode(nil, data[5:length-4]))(t)...)
		data = data[length:]
	}
	return plain
}
