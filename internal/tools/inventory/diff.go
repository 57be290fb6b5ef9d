package inventory

import (
	"bytes"
	"errors"
	"fmt"
	"iter"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// ErrDiverged means that the store lacks something that the chain holds. An
// increment can only add, so no increment would lead to this store.
var ErrDiverged = errors.New("the store does not continue the earlier archive")

// Diverged returns the error for something of the chain's that the store lacks.
func Diverged(what string) error {
	return fmt.Errorf("%w: it lacks %s, or has another in its place", ErrDiverged, what)
}

// A Diff compares a store with a chain's inventory. It must be shown all of the
// store's contexts, roots, bundles and blobs, each in ascending order.
type Diff struct {
	// Next gets from the Diff what the chain holds already. Given the increment
	// too, as a sink, it becomes the longer chain's inventory.
	Next *Inventory

	base    *Inventory
	cursors [kindCount]*spill.Cursor
	bundles uint64
}

// NewDiff starts a comparison. The caller must close it, and also Next.
func NewDiff(base *Inventory) *Diff {
	d := &Diff{Next: &Inventory{base: base}, base: base}
	for _, k := range []kind{blobs, roots, bundles, contexts} {
		d.cursors[k] = base.lists[k].Cursor()
	}
	return d
}

// Close ends the comparison.
func (d *Diff) Close() {
	for _, cursor := range d.cursors {
		cursor.Close()
	}
}

// HasContext reports whether the chain holds a context as it is now.
func (d *Diff) HasContext(c archive.Context) (bool, error) {
	entry, err := contextEntry(c)
	if err != nil {
		return false, err
	}
	return d.has(contexts, entry, 1)
}

// HasRoot reports whether the chain holds a turn with this snapshot.
func (d *Diff) HasRoot(turn turnlog.TurnID, root cas.Hash) (bool, error) {
	return d.has(roots, rootEntry(turn, root), 1)
}

// HasBundle reports whether the chain holds the store's next bundle.
func (d *Diff) HasBundle(body []byte) (bool, error) {
	d.bundles++
	has, err := d.has(bundles, bundleEntry(d.bundles, body), 1)
	if has {
		d.Next.bundles = d.bundles
	}
	return has, err
}

// NewBlobs yields those of all the store's blobs that the chain lacks. Blobs
// whose hashes begin alike share an entry, so if one of them is new, all are yielded.
func (d *Diff) NewBlobs(all iter.Seq2[cas.Ref, error]) iter.Seq2[cas.Ref, error] {
	return func(yield func(cas.Ref, error) bool) {
		var alike []cas.Ref
		flush := func() bool {
			has, err := d.has(blobs, alike[0].Hash[:prefixBytes], len(alike))
			for i := 0; !has && i < len(alike); i++ {
				if !yield(alike[i], err) || err != nil {
					return false
				}
			}
			alike = alike[:0]
			return true
		}
		for ref, err := range all {
			if err != nil {
				yield(ref, err)
				return
			}
			if len(alike) > 0 && !bytes.Equal(ref.Hash[:prefixBytes], alike[0].Hash[:prefixBytes]) && !flush() {
				return
			}
			alike = append(alike, ref)
		}
		if len(alike) > 0 {
			flush()
		}
	}
}

// has reports whether the chain holds an entry count times, and if so keeps it for Next.
func (d *Diff) has(k kind, entry []byte, count int) (bool, error) {
	cursor, key := d.cursors[k], entry[:layouts[k].key]
	held := 0
	for seen := 0; cursor.Record() != nil; seen++ {
		order := bytes.Compare(cursor.Record()[:len(key)], key)
		if order > 0 {
			break
		}
		if order < 0 || seen == count {
			return false, Diverged(k.describe(cursor.Record()))
		}
		if bytes.Equal(cursor.Record(), entry) {
			held++
		}
		cursor.Next()
	}
	if err := cursor.Err(); err != nil || held < count {
		return false, err
	}
	for range count {
		if err := d.Next.lists[k].Add(entry); err != nil {
			return false, err
		}
	}
	return true, nil
}

// Finish fails if the chain holds something that the Diff was not shown.
func (d *Diff) Finish() error {
	for k, cursor := range d.cursors {
		switch {
		case cursor == nil:
		case cursor.Record() != nil:
			return Diverged(kind(k).describe(cursor.Record()))
		case cursor.Err() != nil:
			return cursor.Err()
		}
	}
	return nil
}

// HasTurn reports whether the chain holds a turn with this id.
func (d *Diff) HasTurn(id turnlog.TurnID) bool { return d.base.holds(id) }

// Turns returns how many turns the chain holds, and the id and fingerprint of the last.
func (d *Diff) Turns() (count uint64, last turnlog.TurnID, fingerprint uint64) {
	for _, r := range d.base.runs {
		count, last, fingerprint = count+uint64(r.last-r.first+1), r.last, r.print
	}
	return count, last, fingerprint
}

// Gaps yields the blobs that the chain's last archive had to skip.
func (d *Diff) Gaps() iter.Seq2[cas.Hash, error] {
	return func(yield func(cas.Hash, error) bool) {
		for entry, err := range d.base.lists[gaps].All() {
			var hash cas.Hash
			if copy(hash[:], entry); !yield(hash, err) {
				return
			}
		}
	}
}
