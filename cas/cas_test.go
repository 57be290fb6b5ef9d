package cas_test

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

func TestHashesAreBLAKE3InHex(t *testing.T) {
	const ofNothing = "af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262"
	if hash, err := cas.ParseHash(ofNothing); err != nil || hash != cas.Sum(nil) || hash != (cas.Blob{}).Hash() || hash.String() != ofNothing {
		t.Errorf("got %s, %v", hash, err)
	}
	for _, bad := range []string{"", ofNothing[1:], ofNothing + "00", "x" + ofNothing[1:]} {
		if _, err := cas.ParseHash(bad); err == nil {
			t.Errorf("%q was taken for a hash", bad)
		}
	}
}

func TestFramesOfEverySizeInflate(t *testing.T) {
	for _, size := range []int{0, 1, 511, 512, 10 << 10, 3 << 20} {
		data := bytes.Repeat([]byte("z"), size)
		if blob, err := cas.Inflate(cas.Compress(data), size); err != nil || !bytes.Equal(blob.Bytes(), data) || blob.Hash() != cas.Sum(data) {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
}

func TestInflateRefusesWhatIsNotAsDeclared(t *testing.T) {
	frame := cas.Compress(make([]byte, 1<<20))
	var unsized bytes.Buffer // a streamed frame does not state its size
	stream, _ := zstd.NewWriter(&unsized)
	_, _ = stream.Write(make([]byte, 32<<20))
	_ = stream.Close()
	for name, test := range map[string]struct {
		frame []byte
		size  int
		want  error
	}{
		"larger":          {frame, 100, cas.ErrWrongSize},
		"larger, unsized": {unsized.Bytes(), 100, cas.ErrWrongSize},
		"smaller":         {frame, 2 << 20, cas.ErrWrongSize},
		"over the limit":  {frame, cas.MaxSize + 1, cas.ErrWrongSize},
		"two frames":      {slices.Concat(frame, frame), 2 << 20, nil},
		"cut short":       {frame[:len(frame)-1], 1 << 20, cas.ErrBadFrame},
		"trailing bytes":  {append(bytes.Clone(frame), 1, 2), 1 << 20, cas.ErrBadFrame},
		"not zstd":        {[]byte("plain text"), 10, cas.ErrBadFrame},
	} {
		if _, err := cas.Inflate(test.frame, test.size); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

func TestAPackIsPlainZstdAndItsNeighboursShareARead(t *testing.T) {
	b := buckettest.Count(new(bucket.Memory))
	store := cas.NewStore(b, new(cache.Cache))
	words := []string{"one", strings.Repeat("two", 1000), "three"}
	var refs []cas.Ref
	for _, word := range words {
		frame := cas.Compress([]byte(word))
		inline := cas.Location{Home: cas.Inline, Length: uint32(len(frame)), Segment: &cas.Object{Data: frame}}
		refs = append(refs, cas.Ref{Hash: cas.Sum([]byte(word)), Size: uint32(len(word)), At: inline})
	}
	if err := store.PutPack(t.Context(), refs); err != nil {
		t.Fatal(err)
	}

	pack, _, _ := b.Get(t.Context(), refs[0].Key())
	joined := strings.Join(words, "")
	if blob, err := cas.Inflate(pack, len(joined)); err != nil || string(blob.Bytes()) != joined {
		t.Errorf("the pack does not inflate to its blobs: %v", err)
	}
	if listed, err := cas.CheckPack(pack); err != nil || !slices.Equal(listed, refs) {
		t.Errorf("the pack lists %v, %v", listed, err)
	}
	b.Reset()
	results := store.Read(t.Context(), []cas.Ref{refs[2], refs[0]})
	if string(results[0].Data) != "three" || string(results[1].Data) != "one" || len(b.Calls("")) != 1 {
		t.Errorf("read %q with requests %v", results, b.Calls(""))
	}
}
