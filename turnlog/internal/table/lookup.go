package table

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

// A page of contexts has up to fewKeys, and reads its partitions all at once. More
// keys read more of each partition, which takes memory.
const (
	fewKeys            = 512
	parallelPartitions = 16
)

// A Set is tables, newest first. A newer record hides an older one.
type Set []*Table

// Since returns the tables that may hold writes at or after a time.
func (s Set) Since(micros int64) Set {
	for len(s) > 0 && s[len(s)-1].Newest < micros {
		s = s[:len(s)-1]
	}
	return s
}

// Preload reads the tables' roots, which saves a later lookup a round. It fails
// only with [codec.ErrNewer]; that lookup will report any other error.
func (s Set) Preload(ctx context.Context) error {
	var group errgroup.Group
	for _, t := range s {
		group.Go(func() error {
			if _, err := t.loadRoot(ctx); errors.Is(err, codec.ErrNewer) {
				return err
			}
			return nil
		})
	}
	return group.Wait()
}

// Peek returns key's value, nil if there is none, provided that this is known
// without a request.
func (s Set) Peek(key []byte) (value []byte, known bool) {
	hash := hashKey(key)
	for _, t := range s {
		if value, known := t.peek(key, hash); value != nil || !known {
			return value, known
		}
	}
	return nil, true
}

func (t *Table) peek(key []byte, hash uint64) (value []byte, known bool) {
	for k := t.root.Load(); k != nil; {
		if k.level == levelBlock {
			return k.value(key), true
		}
		below := k.childFor(key, hash)
		if below == nil {
			return nil, true
		}
		k = t.cached(below.at)
	}
	return nil, false
}

// Found is a key's value, nil if it has none, or the reason why that is unknown.
type Found struct {
	Value []byte
	Err   error
}

// A probe is a key being looked up, and its place among the results.
type probe struct {
	key   []byte
	hash  uint64
	index int
}

// Get looks keys up in all tables at once, so in at most three rounds for a few
// keys. A table's damage matters only to keys that no newer table holds.
func (s Set) Get(ctx context.Context, keys [][]byte) []Found {
	probes := make([]probe, len(keys))
	for i, key := range keys {
		probes[i] = probe{key, hashKey(key), i}
	}
	slices.SortFunc(probes, func(a, b probe) int { return bytes.Compare(a.key, b.key) })

	var (
		mu      sync.Mutex
		results = make([]Found, len(keys))
		source  = slices.Repeat([]int{len(s)}, len(keys)) // of each result
		group   sync.WaitGroup
	)
	for age, t := range s {
		group.Go(func() {
			t.get(ctx, probes, func(p probe, found Found) {
				mu.Lock()
				defer mu.Unlock()
				if age < source[p.index] {
					results[p.index], source[p.index] = found, age
				}
			})
		})
	}
	group.Wait()
	return results
}

// get reports the sorted probes that the table holds, or cannot read.
func (t *Table) get(ctx context.Context, probes []probe, report func(probe, Found)) {
	root, err := t.loadRoot(ctx)
	if err != nil {
		reportAll(probes, err, report)
		return
	}
	var group errgroup.Group
	if len(probes) > fewKeys {
		group.SetLimit(parallelPartitions)
	}
	partitions, shares := root.share(probes)
	for i := range partitions {
		group.Go(func() error {
			t.getInPartition(ctx, partitions[i], shares[i], report)
			return nil
		})
	}
	_ = group.Wait() // errors are reported
}

func (t *Table) getInPartition(ctx context.Context, at child, probes []probe, report func(probe, Found)) {
	partition := t.load(ctx, []child{at}, true)[0]
	if partition.err != nil {
		reportAll(probes, partition.err, report)
		return
	}
	blocks, shares := partition.share(probes)
	for i, block := range t.load(ctx, blocks, true) {
		if block.err != nil {
			reportAll(shares[i], block.err, report)
			continue
		}
		for _, p := range shares[i] {
			if value := block.value(p.key); value != nil {
				report(p, Found{Value: value})
			}
		}
	}
}

// share deals sorted probes out to the children that may hold them.
func (k *chunk) share(probes []probe) (children []child, shares [][]probe) {
	if len(k.filter) > 0 {
		var passed []probe
		for _, p := range probes {
			if k.filter.mayHold(p.hash) {
				passed = append(passed, p)
			}
		}
		probes = passed
	}
	compare := func(p probe, key []byte) int { return bytes.Compare(p.key, key) }
	for len(probes) > 0 {
		rest := k.from(probes[0].key)
		if len(rest) == 0 {
			break
		}
		from, _ := slices.BinarySearchFunc(probes, rest[0].first, compare)
		to, _ := slices.BinarySearchFunc(probes, rest[0].last, compare)
		for to < len(probes) && bytes.Equal(probes[to].key, rest[0].last) {
			to++
		}
		if from < to {
			children, shares = append(children, rest[0]), append(shares, probes[from:to])
		}
		probes = probes[to:]
	}
	return children, shares
}

func reportAll(probes []probe, err error, report func(probe, Found)) {
	for _, p := range probes {
		report(p, Found{Err: err})
	}
}

// MayHold is false if no table has a record of a kind, and that is known without a request.
func (s Set) MayHold(kind byte) bool {
	keys := kv.Range{From: []byte{kind}, To: []byte{kind + 1}}
	return slices.ContainsFunc(s, func(t *Table) bool {
		root := t.root.Load()
		return root == nil || len(root.overlapping(keys)) > 0
	})
}
