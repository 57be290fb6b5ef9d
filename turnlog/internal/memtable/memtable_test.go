package memtable_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/memtable"
)

func TestEachSlotSeesItsOwnPast(t *testing.T) {
	var table memtable.Table
	random := rand.New(rand.NewPCG(1, 2))
	states := []map[string]string{{}} // by slot
	for range 40 {
		if random.IntN(8) == 0 {
			states = states[:1+random.IntN(len(states))]
			table.Truncate(uint64(len(states) - 1))
		}
		next := maps.Clone(states[len(states)-1])
		for range 100 {
			key, value := fmt.Sprint("k-shared-prefix-", random.IntN(700)), fmt.Sprint(random.Uint32())
			table.Add(uint64(len(states)), []kv.Record{{Key: []byte(key), Value: []byte(value)}})
			next[key] = value
		}
		states = append(states, next)

		slot := random.IntN(len(states))
		scanned := map[string]string{}
		for record, err := range kv.Merge([]kv.Cursor{table.Scan(kv.Prefix([]byte("k")), uint64(slot))}) {
			if err != nil {
				t.Fatal(err)
			}
			scanned[string(record.Key)] = string(record.Value)
		}
		if !maps.Equal(scanned, states[slot]) {
			t.Fatalf("slot %d scans %d records, want %d", slot, len(scanned), len(states[slot]))
		}
		for key := range next {
			if value, _ := table.Get([]byte(key), uint64(slot)); string(value) != states[slot][key] {
				t.Fatalf("slot %d sees %s as %q, want %q", slot, key, value, states[slot][key])
			}
		}
	}
}
