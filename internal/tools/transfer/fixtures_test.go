package transfer_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/internal/tools/verify"
	"github.com/cxstore/cxstore/turnlog"
)

// fixtureAppends follow the sample in the fixtures: the payload of the first is
// a loose blob, and the second is only in the log.
var fixtureAppends = []turnlog.Append{
	{Context: 3, Key: []byte("first"), Turns: []turnlog.NewTurn{{Type: "plain", TypeVersion: 2, Payload: cas.NewBlob([]byte("loose"))}}},
	{Context: 3, Key: []byte("second"), Turns: []turnlog.NewTurn{{Type: "plain", TypeVersion: 2, Payload: cas.NewBlob([]byte("logged"))}}},
}

func TestFormatVersion1StaysReadable(t *testing.T) {
	folder := filepath.Join(testenv.Root(t), "testdata", "v1")
	archived := archivetest.Read(t, archivetest.File(must(os.ReadFile(filepath.Join(folder, "archive.tar.zst")))(t)))
	want := archivetest.Sample()
	for i, write := range fixtureAppends {
		id, payload := turnlog.TurnID(8+i), write.Turns[0].Payload
		at := archived.Turns[id-1].Time // the one thing that was not chosen
		want.Blobs = append(want.Blobs, payload)
		want.Turns = append(want.Turns, archive.Turn{
			ID: id, Parent: id - 1, Context: 3, Depth: uint32(1 + i), Type: "plain", TypeVersion: 2,
			Payload: payload.Hash(), Size: uint32(payload.Size()), Time: at,
		})
		want.Contexts[2].Head, want.Contexts[2].Depth, want.Contexts[2].Active = id, uint32(1+i), at
	}
	archived.Expect(t, want)

	b := new(bucket.Memory)
	copyBucket(t, b, must(driver.Open(t.Context(), filepath.Join(folder, "bucket")))(t))
	contentOf(t, b).Expect(t, want)
	if err := verifyStore(t, b).Err(); err != nil {
		t.Error(err)
	}

	withStore(t, b, func(store *turnlog.Store) {
		if err := store.Upgrade(t.Context()); err != nil || store.Stats().Format != 2 {
			t.Fatalf("after an upgrade, the format is %d: %v", store.Stats().Format, err)
		}
	})
	contentOf(t, b).Expect(t, want)

	// A store opens on it, knows its own archive, and goes on from the right ids.
	withStore(t, b, func(store *turnlog.Store) {
		if !must(importInto(t, store, archived))(t).Present {
			t.Error("the store does not know its own archive")
		}
		next := must(store.Do(t.Context(), turnlog.Append{Context: 3, Turns: []turnlog.NewTurn{{}}}))(t)
		if next.Head != (turnlog.Head{Context: 3, Turn: 10, Depth: 3}) {
			t.Errorf("the next head is %+v", next.Head)
		}
	})
}

func copyBucket(t *testing.T, to, from bucket.Bucket) {
	for _, key := range keys(t, from, "") {
		data, _, err := from.Get(t.Context(), key)
		if _, createErr := to.Create(t.Context(), key, data); errors.Join(err, createErr) != nil {
			t.Fatal(err, createErr)
		}
	}
}

func TestVerifyNamesAnyObjectThatIsSpoiled(t *testing.T) {
	whole := must(driver.Open(t.Context(), filepath.Join(testenv.Root(t), "testdata", "v1", "bucket")))(t)
	all := keys(t, whole, "")
	lastSegment := slices.Max(keys(t, whole, "log/"))
	for _, key := range all {
		data, _, err := whole.Get(t.Context(), key)
		if err != nil {
			t.Fatal(err)
		}
		if bytes.HasPrefix(data, []byte("CXSG")) && key != lastSegment {
			continue // a table has replaced it
		}
		// At -1 the object is deleted. A log without its last segment is only a shorter log.
		for at := -1; at < len(data); at += 1 + len(data)/100 {
			if at < 0 && key == lastSegment {
				continue
			}
			b := new(bucket.Memory)
			copyBucket(t, b, whole)
			spoil(t, b, key, at < 0, func(data []byte) { data[at] ^= 0xff })
			report := verifyStore(t, b)
			damaged := slices.ContainsFunc(report.Damage, func(f *verify.Finding) bool { return strings.HasPrefix(key, f.Object) })
			if !damaged && (len(report.Warnings) != 1 || report.Warnings[0].Object != key+" (its own list of blobs)") {
				t.Errorf("%s, byte %d of %d: got %v", key, at, len(data), report.Err())
			}
		}
	}
}
