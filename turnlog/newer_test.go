package turnlog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/cluster"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

func expectNewer(t *testing.T, err error, names ...string) {
	t.Helper()
	if !errors.Is(err, ErrNewer) || bucket.IsDamage(err) {
		t.Fatalf("got %v, want ErrNewer and no damage", err)
	}
	for _, name := range names {
		if !strings.Contains(err.Error(), name) {
			t.Errorf("%q does not name %s", err, name)
		}
	}
}

// openingErrors returns why a frontend and a reader stop, though it may take them a moment.
func openingErrors(b bucket.Bucket) []error {
	s, serveErr := Open(background, testConfig(b))
	if serveErr == nil {
		time.Sleep(time.Second)
		serveErr = s.Err()
		s.shutDown()
	}
	reader, readErr := OpenReader(background, b, 0)
	if readErr == nil {
		defer reader.Close()
		_, readErr = reader.View().CheckTables(background)
	}
	return []error{serveErr, readErr}
}

func overwrite(b bucket.Bucket, key string, edit func([]byte) []byte) {
	data, version, _ := b.Get(background, key)
	must(b.Swap(background, key, edit(data), version))
}

// rewriteManifest gives the manifest a version, one change of text, and a true checksum.
func rewriteManifest(b bucket.Bucket, version int, from, to string) {
	overwrite(b, format.ManifestKey, func(data []byte) []byte {
		_, body, _ := strings.Cut(strings.Replace(string(data), from, to, 1), "\n")
		return fmt.Appendf(nil, "cxstore manifest %d %08x\n%s", version, codec.Checksum([]byte(body)), body)
	})
}

func TestANewerManifestStopsEveryProgramAndIsLeftAlone(t *testing.T) {
	for name, change := range map[string]struct {
		version  int
		from, to string
	}{
		"manifest format version 3": {3, "", ""},
		`feature "telepathy"`:       {2, `"requires":[],"counter":`, `"requires":["telepathy"],"minds":1,"counter":"many","old":`},
		`field "minds"`:             {2, `"counter"`, `"minds":1,"counter"`},
	} {
		inCluster(t, func(t *testing.T, c *deployment) {
			a, b := c.start(), c.start()
			id, watcher := create(a.Store), b.Watch()
			rewriteManifest(c.bucket, change.version, change.from, change.to)
			_, before, _ := c.bucket.Get(background, format.ManifestKey)
			for _, n := range []*node{a, b} {
				c.until("it stops", func() bool { return n.Err() != nil })
				<-n.Done()
				expectNewer(t, n.Err(), name)
				if _, err := n.Do(background, appendText(id, "late")); !errors.Is(err, ErrUnavailable) || n.Ready() {
					t.Errorf("a write to %s gave %v, and ready is %v", n.name, err, n.Ready())
				}
			}
			if _, err := drain(watcher); !errors.Is(err, ErrUnavailable) {
				t.Errorf("a watcher got %v", err)
			}
			_, _, formatErr := FormatOf(background, c.bucket)
			for _, err := range append(openingErrors(c.bucket), formatErr, Inspect(background, c.bucket, format.ManifestKey, func(Item) {})) {
				expectNewer(t, err, name)
			}
			if _, after, _ := c.bucket.Get(background, format.ManifestKey); after != before {
				t.Error("the manifest was swapped")
			}
		})
	}
}

var unknownRecord = kv.Record{Key: []byte("Z"), Value: format.Present}

func addUnknownRecord(b bucket.Bucket, key string) {
	overwrite(b, key, func(data []byte) []byte {
		s := must(format.DecodeSegment(data))
		s.Records = unknownRecord.Append(slices.Clone(s.Records))
		s.Encode(nil)
		return s.Data
	})
}

func TestAnUnknownRecordInTheLogIsRefused(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a := c.start()
		create(a.Store)
		a.crash()
		key := format.Address{Epoch: 1, Slot: 1}.Key()
		addUnknownRecord(c.bucket, key)
		for _, err := range openingErrors(c.bucket) {
			expectNewer(t, err, key, "record kind 'Z'")
		}
	})
}

func TestAnUnknownRecordIsNotSkippedOnceACheckpointHasPassed(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		resume := b.pause()
		time.Sleep(2 * cluster.FollowerPatience)
		create(a.Store)
		checkpointNow(t, a.Store)
		addUnknownRecord(c.bucket, format.Address{Epoch: 1, Slot: a.Stats().Position}.Key())
		resume()
		c.until("it stops", func() bool { return b.Err() != nil })
		expectNewer(t, b.Err(), "record kind 'Z'")
	})
}

func TestATableWithAnUnknownRecordIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, c := everyKindOfObject(t), must(cache.New(0))
		defer c.Close()
		records, id := kv.Merge([]kv.Cursor{kv.Slice([]kv.Record{unknownRecord})}), table.ID{Epoch: 1, Number: 99}
		written := must(storage.Tables(b, c).Write(background, table.Info{ID: id}, records, table.Options{BlockBytes: 128}))
		old := must(storage.ReadManifest(background, b))
		next := old.Next()
		next.Tables = append(next.Tables, written.Info)
		check(t, storage.SwapManifest(background, b, old, next))
		for _, err := range openingErrors(b) {
			expectNewer(t, err, id.Key(0), "record kind 'Z'")
		}
	})
}

// No checksum covers a table's version, and the manifest asks for nothing new, so it counts as damage.
func TestATableOfAnotherVersionIsNotRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := everyKindOfObject(t)
		key := keysUnder(b, table.Prefix)[0]
		overwrite(b, key, func(data []byte) []byte { return bytes.Replace(data, []byte("CXTB\x01"), []byte("CXTB\x02"), 1) })
		var log bytes.Buffer
		s := open(t, b, withTuning(tiny), func(c *Config) { c.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
		if _, err := readLast(must(s.View(background)), 1, 1); err == nil || !strings.Contains(err.Error(), key+" is damaged: table format version 2") {
			t.Errorf("a read gave %v", err)
		}
		for id := create(s); s.Stats().Merges < 3; time.Sleep(2 * tiny.CheckpointInterval) {
			say(s, id, "x")
		}
		s.shutDown()
		if times := strings.Count(log.String(), "left out of merges"); times != 1 || len(keysUnder(b, key)) != 1 {
			t.Errorf("it was refused by %d merges, and its parts are %q", times, keysUnder(b, key))
		}
	})
}

func TestASpoiledMagicHidesNothingOfATable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := everyKindOfObject(t)
		key := keysUnder(b, table.Prefix)[0]
		overwrite(b, key, func(data []byte) []byte { data[0] ^= 1; return data })
		if readable := readDamaged(t, b, key); readable != damagedStoreContexts {
			t.Errorf("only %d contexts can be read", readable)
		}
	})
}

func TestAPackOfAnotherVersionIsNotTakenForDamage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := everyKindOfObject(t)
		key := keysUnder(b, "packs/")[0]
		overwrite(b, key, func(pack []byte) []byte {
			end := 8 + int(binary.LittleEndian.Uint32(pack[4:])) - codec.ChecksumLen
			pack[12] = 2
			clear(pack[end:]) // its frames are not where ours would be
			copy(pack, codec.AppendChecksum(pack[:end], 8))
			return pack
		})
		_, err := readLast(must(open(t, b).View(background)), 1, 1)
		expectNewer(t, err, key, "pack format version 2")
		expectNewer(t, Inspect(background, b, key, func(Item) {}), key, "pack format version 2")
	})
}

func TestAnUnknownWriteIsRefusedOnceAndItsLinkStays(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a := c.start()
		later := c.linkStranger(`{"version":2}`)
		known := rules.Request{Seq: 3, Lane: 1, Operation: must(a.preparer.Prepare(background, CreateContext{}, 0, nil))}
		later.Send(link.KindRequest, []byte{1, 1, 99, 'n', 'e', 'w'}) // seq, lane, kind, and its fields
		later.Send(link.KindRequest, []byte{2, 1, 0, 0, 0, 0, 'n', 'e', 'w'})
		later.Send(99, nil)
		later.Send(link.KindRequest, known.Encode())

		var answers []format.Answer
		for len(answers) < 3 {
			answers = append(answers, must(format.DecodeSegment(must(later.await(link.KindSegment)))).Answers...)
		}
		for i, name := range []string{"kind 99", "kind 0"} {
			if got := answers[i]; got.Refusal == nil || !errors.Is(got.Refusal, ErrInvalid) || !strings.Contains(got.Refusal.Error(), name) {
				t.Errorf("got %+v, want a refusal that names %s", got, name)
			}
		}
		if got := answers[2]; got.Seq != 3 || got.Result.Head.Context != 1 {
			t.Errorf("the write after them gave %+v", got)
		}
	})
}
