package table_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

func write(t *testing.T, storage table.Storage, number uint64, content map[string]string) *table.Table {
	var records []kv.Record
	for _, key := range slices.Sorted(maps.Keys(content)) {
		records = append(records, kv.Record{Key: []byte(key), Value: []byte(content[key])})
	}
	options := table.Options{BlockBytes: 32, Filtered: []byte("f")}
	written, err := storage.Write(t.Context(), table.Info{ID: table.ID{Number: number}}, kv.Merge([]kv.Cursor{kv.Slice(records)}), options)
	if err != nil {
		t.Fatal(err)
	}
	return storage.Open(written.Info) // as another frontend would
}

func TestASetOfTablesAgreesWithAMap(t *testing.T) {
	for _, cacheSize := range []int64{0, 64 << 10} {
		c, _ := cache.New(cacheSize)
		defer c.Close()
		storage, random := table.Storage{Bucket: new(bucket.Memory), Cache: c}, rand.New(rand.NewPCG(1, 2))
		randomKey := func() string { return fmt.Sprintf("%c%05d", "fu"[random.IntN(2)], random.IntN(5000)) }
		var set table.Set
		want := map[string]string{}
		for number, size := range []int{6000, 0, 1, 300} {
			content := map[string]string{}
			for range size {
				content[randomKey()] = fmt.Sprint(random.Uint32())
			}
			maps.Copy(want, content)
			set = slices.Insert(set, 0, write(t, storage, uint64(number), content))
		}
		if oldest := set[len(set)-1]; oldest.Root.Part == 0 {
			t.Fatal("no table has several parts")
		}
		sorted := slices.Sorted(maps.Keys(want))

		for range 50 {
			keys := [][]byte{[]byte(randomKey()), []byte(randomKey()), []byte(randomKey())}
			keys = append(keys, keys[0])
			for i, found := range set.Get(t.Context(), keys) {
				peeked, known := set.Peek(keys[i])
				if value := want[string(keys[i])]; found.Err != nil || string(found.Value) != value || known && string(peeked) != value {
					t.Fatalf("%s: got %q and %q, %v; want %q", keys[i], found.Value, peeked, found.Err, value)
				}
			}
			from, _ := slices.BinarySearch(sorted, string(keys[0]))
			to, _ := slices.BinarySearch(sorted, string(keys[1]))
			var got []string
			for record, err := range kv.Merge(set.Scan(t.Context(), kv.Range{From: keys[0], To: keys[1]})) {
				if got = append(got, string(record.Key)); err != nil || string(record.Value) != want[string(record.Key)] {
					t.Fatalf("a scan gave %q, %v", record, err)
				}
			}
			if !slices.Equal(got, sorted[from:max(from, to)]) {
				t.Fatalf("a scan from %s to %s gave %d keys, want %d", keys[0], keys[1], len(got), to-from)
			}
		}
	}
}

func TestFiltersSpareAbsentKeysARead(t *testing.T) {
	c, _ := cache.New(8 << 20)
	defer c.Close()
	content := map[string]string{}
	var absent [][]byte
	for i := range 5000 {
		content[fmt.Sprintf("f%05d", i)] = "value"
		absent = append(absent, fmt.Appendf(nil, "f%05d-", i))
	}
	b := buckettest.Count(new(bucket.Memory))
	set := table.Set{write(t, table.Storage{Bucket: b, Cache: c}, 1, content)}
	if err := set.Preload(t.Context()); err != nil {
		t.Fatal(err)
	}
	b.Reset()
	if set.Get(t.Context(), absent); len(b.Calls("")) > 10 {
		t.Errorf("5,000 absent keys took %d requests", len(b.Calls("")))
	}
}

func TestATombstoneCancelsItsRecordOnly(t *testing.T) {
	record := func(key, value string) kv.Record { return kv.Record{Key: []byte(key), Value: []byte(value)} }
	newer := kv.Slice([]kv.Record{record("a", ""), record("b", ""), record("c", "new")})
	older := kv.Slice([]kv.Record{record("a", "old"), record("c", "old"), record("d", "old")})
	var got string
	for r, err := range kv.Merge([]kv.Cursor{newer, older}) {
		if err != nil {
			t.Fatal(err)
		}
		got += fmt.Sprintf("%s=%s ", r.Key, r.Value)
	}
	if got != "b= c=new d=old " {
		t.Errorf("got %q", got)
	}
}
