package spill

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
)

func TestSorterAgreesWithSortingInMemory(t *testing.T) {
	folder := t.TempDir()
	t.Setenv("TMPDIR", folder)
	for _, count := range []int{0, 1, 100, 100_000} {
		random := rand.New(rand.NewPCG(1, uint64(count)))
		sorter := Sorter{runBytes: 100 << 10}
		var want [][]byte
		for range count {
			record := make([]byte, random.IntN(40))
			for i := range record {
				record[i] = byte(random.IntN(3))
			}
			want = append(want, record)
			if err := sorter.Add(record); err != nil {
				t.Fatal(err)
			}
		}
		slices.SortFunc(want, bytes.Compare)
		for range 2 {
			var got [][]byte
			for record, err := range sorter.All() {
				if err != nil {
					t.Fatal(err)
				}
				got = append(got, slices.Clone(record))
			}
			if !slices.EqualFunc(got, want, bytes.Equal) {
				t.Errorf("%d records came back as %d, or out of order", count, len(got))
			}
		}
		if err := sorter.Close(); err != nil {
			t.Error(err)
		}
	}
	if left, err := os.ReadDir(folder); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestTableFindsRecordsWhileItGrows(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 0))
	table := NewTable(8, 24, 20<<10)
	number := func(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }
	value := func(n uint64) []byte { return append(number(n*7), number(^n)...) }
	for last := uint64(2); last < 200_000; last += 2 {
		if err := table.Add(append(number(last), value(last)...)); err != nil {
			t.Fatal(err)
		}
		key := random.Uint64N(last + 4)
		var want []byte
		if key%2 == 0 && key > 0 && key <= last {
			want = value(key)
		}
		if got, err := table.Find(number(key)); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("with keys up to %d, Find(%d) = %x, %v; want %x", last, key, got, err, want)
		}
	}
	if err := table.Close(); err != nil {
		t.Error(err)
	}
}

func TestAMissingFolderNamesTheSetting(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir()+"/absent")
	var h Heap
	if _, err := h.Add(make([]byte, heapBuffer)); err == nil || !strings.Contains(err.Error(), "TMPDIR") {
		t.Errorf("got %v", err)
	}
}

func TestIDSet(t *testing.T) {
	var set IDSet[uint64]
	members := []uint64{0, 63, 64, 1 << 53}
	for _, id := range members {
		set.Add(id)
	}
	for _, id := range []uint64{0, 1, 62, 63, 64, 65, 128, 1 << 53, 1<<53 + 1} {
		if set.Has(id) != slices.Contains(members, id) {
			t.Errorf("Has(%d) = %t", id, set.Has(id))
		}
	}
}
