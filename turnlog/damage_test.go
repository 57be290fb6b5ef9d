package turnlog

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
)

const damagedStoreContexts = 12

// everyKindOfObject makes a store with packs, loose blobs, tables, a seal and
// uncovered segments, in which each context holds one turn.
func everyKindOfObject(t *testing.T) *bucket.Memory {
	b := new(bucket.Memory)
	configure := func(c *Config) { c.Tuning.BlockBytes, c.LooseLimit = 128, 2 }
	s := open(t, b, configure)
	for n := 1; n <= damagedStoreContexts; n++ {
		id := create(s)
		say(s, id, payloadOf(id))
		switch n {
		case 7, 9:
			checkpointNow(t, s)
		case 10:
			s.shutDown()
			s = open(t, b, configure)
		}
	}
	s.shutDown()
	return b
}

func payloadOf(id ContextID) string { return fmt.Sprintf("payload-of-%d", id) }

// spoil runs test while an object has other content; nil removes it.
func spoil(t *testing.T, b bucket.Bucket, key string, content []byte, test func()) {
	original, _, err := b.Get(background, key)
	check(t, err)
	check(t, b.Delete(background, key))
	if content != nil {
		must(b.Create(background, key, content))
	}
	test()
	check(t, b.Delete(background, key))
	must(b.Create(background, key, original))
}

// readDamaged reads every context, and returns how many could be. Each failure
// must name key, and no read may be wrong.
func readDamaged(t *testing.T, b bucket.Bucket, key string) (readable int) {
	expectNamed := func(err error) {
		if damage, ok := errors.AsType[*bucket.Damage](err); !ok || damage.Key != key || !strings.Contains(err.Error(), key) {
			t.Fatalf("damage to %s gave %v", key, err)
		}
	}
	reader, err := OpenReader(background, b, 0)
	if err != nil {
		expectNamed(err)
		return 0
	}
	defer reader.Close()
	for id := ContextID(1); id <= damagedStoreContexts; id++ {
		switch got, err := readLast(reader.View(), id, 10); {
		case err != nil:
			expectNamed(err)
		case !slices.Equal(got, []string{payloadOf(id)}):
			t.Fatalf("after damage to %s, context %d holds %q", key, id, got)
		default:
			readable++
		}
	}
	if strings.HasPrefix(key, "tables/") {
		found := must(reader.View().CheckTables(background))
		if len(found) == 0 {
			t.Fatalf("a check missed damage to %s", key)
		}
		expectNamed(found[0].Damage)
	}
	return readable
}

func TestDamageIsNamedAndNeverServed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, random := everyKindOfObject(t), seeded(1)
		covered := must(storage.ReadManifest(background, b)).Covered.Slot
		contained := map[string]bool{} // kinds of object whose damage has cost some contexts, not all
		for _, key := range keysUnder(b, "") {
			if at, ok := format.ParseLogKey(key); ok && at.Slot <= covered {
				continue
			}
			data, _, _ := b.Get(background, key)
			for at := random.IntN(5); at < len(data); at += 1 + random.IntN(16) {
				flipped := bytes.Clone(data)
				flipped[at] ^= 1 << random.IntN(8)
				for _, content := range [][]byte{flipped, slices.Delete(bytes.Clone(data), at, at+1)} {
					spoil(t, b, key, content, func() {
						if readable := readDamaged(t, b, key); readable > 0 && readable < damagedStoreContexts {
							contained[key[:strings.Index(key, "/")]] = true
						}
					})
				}
			}
		}
		if len(contained) != 4 {
			t.Errorf("other contexts still read only after damage to %v", contained)
		}
	})
}

func TestAMissingObjectIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := everyKindOfObject(t)
		log := keysUnder(b, format.LogPrefix)
		middleSegment, seal := log[len(log)-2], log[len(log)-5]
		for _, key := range slices.Concat(keysUnder(b, "blobs/"), keysUnder(b, "packs/"), keysUnder(b, "tables/"), []string{format.ManifestKey, middleSegment, seal}) {
			spoil(t, b, key, nil, func() {
				if readDamaged(t, b, key) == damagedStoreContexts {
					t.Errorf("nothing failed without %s", key)
				}
			})
		}
	})
}

func TestAFrontendRefusesToStartOnADamagedLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := everyKindOfObject(t)
		log := keysUnder(b, format.LogPrefix)
		for _, key := range []string{format.ManifestKey, log[len(log)-2]} {
			for _, content := range [][]byte{nil, []byte("rubbish")} {
				spoil(t, b, key, content, func() {
					if _, err := Open(background, testConfig(b)); !bucket.IsDamage(err) || !strings.Contains(err.Error(), key) {
						t.Fatalf("Open with %s as %q: %v", key, content, err)
					}
				})
			}
		}
		expectHistory(t, open(t, b), damagedStoreContexts, payloadOf(damagedStoreContexts)) // the attempts did no harm
	})
}

func TestWritesGoOnBesideADamagedTable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := everyKindOfObject(t)
		key := keysUnder(b, "tables/")[0]
		spoil(t, b, key, []byte("rubbish"), func() {
			s := open(t, b, withTuning(tiny))
			if _, err := s.Do(background, appendText(1, "lost head")); !bucket.IsDamage(err) || !strings.Contains(err.Error(), key) {
				t.Fatalf("an append to a context in the damaged table gave %v", err)
			}
			id := create(s)
			for range 20 {
				say(s, id, "x")
				time.Sleep(2 * tiny.CheckpointInterval)
			}
			expectHistory(t, s, id, strings.TrimSpace(strings.Repeat("x ", 20)))
			if tables := s.Stats().Tables; tables > 8 {
				t.Errorf("%d tables: merges have stopped", tables)
			}
		})
	})
}

func TestRepairRestoresABlobWhereverItLay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := everyKindOfObject(t)
		s := open(t, b, withoutCache)
		for _, id := range []ContextID{1, 8} { // packed, and loose
			blob := cas.NewBlob([]byte(payloadOf(id)))
			ref := must(must(s.View(background)).FindBlob(background, blob.Hash()))
			spoil(t, b, ref.Key(), []byte("rubbish"), func() {
				if _, err := readLast(must(s.View(background)), id, 1); !bucket.IsDamage(err) {
					t.Fatalf("before the repair: %v", err)
				}
				check(t, s.RepairBlob(background, blob))
				expectHistory(t, s, id, payloadOf(id))
			})
		}
	})
}

func TestUnknownVersionsAndKindsAreRefusedByName(t *testing.T) {
	future := &format.Segment{Records: kv.Record{Key: []byte("Z"), Value: format.Present}.Append(nil)}
	future.Encode(nil)
	_, kindErr := format.DecodeSegment(future.Data)
	_, segmentErr := format.DecodeSegment([]byte("CXSG\x07"))
	_, manifestErr := format.DecodeManifest([]byte("cxstore manifest 9 00000000\n{}"))
	for want, err := range map[string]error{"record kind 'Z'": kindErr, "segment format version 7": segmentErr, "manifest format version 9": manifestErr} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want it to name %s", err, want)
		}
	}
}
