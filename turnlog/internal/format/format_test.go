package format_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/turnlog/internal/format"
)

// Decoding loses nothing, and encoding adds nothing that a format's first programs would not know.
func TestTheFixturesAreWrittenBackByteForByte(t *testing.T) {
	find := func(pattern string) []string {
		paths, _ := filepath.Glob(filepath.Join(testenv.Root(t), "testdata", "*", "bucket", pattern))
		if len(paths) == 0 {
			t.Fatalf("no fixture has %s", pattern)
		}
		return paths
	}
	read := func(path string) []byte {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return data
	}
	for _, path := range find(format.ManifestKey) {
		if m, err := format.DecodeManifest(read(path)); err != nil || !bytes.Equal(m.Encode(), read(path)) {
			t.Errorf("%s came back as %+v, %v", path, m, err)
		}
	}
	for _, path := range find(format.LogPrefix + "*/*") {
		stored := read(path)
		s, err := format.DecodeSegment(stored)
		if err != nil {
			t.Fatalf("%s: %v", path, err)
		}
		if s.Seal {
			s.Data = format.EncodeSeal(s.Address)
		} else {
			s.Encode(nil)
			frames := stored[format.FirstFrameOffset:][:len(stored)-len(s.Data)]
			s.Encode([][]byte{frames})
		}
		if !bytes.Equal(s.Data, stored) {
			t.Errorf("%s came back as %x", path, s.Data)
		}
	}
}

func TestLevelsNameWhatTheyLack(t *testing.T) {
	names := format.Level{Version: 2, Features: []string{"names"}}
	more := format.Level{Version: 2, Features: []string{"search", "names", "deletion"}}
	for _, test := range []struct {
		has, needs format.Level
		want       string
	}{
		{names, format.First, ""},
		{more, names, ""},
		{format.First, names, "format 2"},
		{names, more, `the feature "search" and the feature "deletion"`},
		{names.With(more), more, ""},
		{more.With(format.First), more, ""},
	} {
		if got := test.has.Lacks(test.needs); got != test.want || test.has.Covers(test.needs) != (got == "") {
			t.Errorf("%v lacks %q of %v, want %q", test.has, got, test.needs, test.want)
		}
	}
}
