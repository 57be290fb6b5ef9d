package inventory

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
)

// newBlobs compares a store's blobs with a chain's. Their hashes are in ascending order.
func newBlobs(t *testing.T, chain, store []cas.Hash) (fresh []cas.Hash, err error) {
	var listed, base Inventory
	defer listed.Close()
	defer base.Close()
	for _, hash := range chain {
		err = errors.Join(err, listed.lists[blobs].Add(hash[:prefixBytes]))
	}
	if err := errors.Join(err, listed.Save(base.Load)); err != nil {
		t.Fatal(err)
	}
	diff := NewDiff(&base)
	defer diff.Close()
	defer diff.Next.Close()
	for ref, err := range diff.NewBlobs(func(yield func(cas.Ref, error) bool) {
		for i := 0; i < len(store) && yield(cas.Ref{Hash: store[i]}, nil); {
			i++
		}
	}) {
		if err != nil {
			return nil, err
		}
		fresh = append(fresh, ref.Hash)
	}
	return fresh, diff.Finish()
}

// Whoever can write to a store can afford to find two blobs that share an entry.
func TestABlobCannotHideBehindOneThatBeginsAlike(t *testing.T) {
	type hashes = []cas.Hash
	low, twin, high := cas.Hash{0: 1}, cas.Hash{0: 1, prefixBytes: 1}, cas.Hash{0: 2}
	for _, test := range []struct {
		chain, store, want hashes
		err                error
	}{
		{hashes{low, high}, hashes{low, twin, high}, hashes{low, twin}, nil},
		{hashes{twin}, hashes{low, twin}, hashes{low, twin}, nil},
		{hashes{low, twin}, hashes{low, twin, high}, hashes{high}, nil},
		{hashes{low, twin}, hashes{low, high}, nil, ErrDiverged},
		{hashes{low}, hashes{high}, nil, ErrDiverged},
		{hashes{high}, nil, nil, ErrDiverged},
	} {
		if got, err := newBlobs(t, test.chain, test.store); !slices.Equal(got, test.want) || !errors.Is(err, test.err) {
			t.Errorf("the chain has %v and the store %v: got %v, %v", test.chain, test.store, got, err)
		}
	}
}

func TestAListOfSeveralPartsLosesNothing(t *testing.T) {
	store := make([]cas.Hash, partBytes/prefixBytes+10)
	for i := range store {
		be.PutUint64(store[i][:], uint64(i))
	}
	if got, err := newBlobs(t, store[1:], store); err != nil || !slices.Equal(got, store[:1]) {
		t.Errorf("got %d blobs, %v", len(got), err)
	}
}

func TestAPartThatCannotBeUnderstoodIsRefused(t *testing.T) {
	for part, want := range map[string]string{"": "malformed", "\x00short": "malformed", "\x09": "use a newer cxstore"} {
		if err := new(Inventory).Load([]byte(part)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v", part, err)
		}
	}
}
