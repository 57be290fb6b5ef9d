package inventory

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// ErrDiverged means that the store lacks something that the chain holds, and cannot
// have deleted it. It is another store then.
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
	// deleting is that of the store, if it may have deleted what it lacks.
	deleting *turnlog.Counts
}

// NewDiff starts a comparison. The caller must close it, and also Next.
func NewDiff(base *Inventory) *Diff {
	d := &Diff{Next: new(Inventory), base: base}
	d.Restart(turnlog.Counts{})
	return d
}

// Restart forgets all that it has been shown, for a store that has these counts.
// Next keeps the blobs and gaps that it was given as a sink.
func (d *Diff) Restart(counts turnlog.Counts) {
	d.Close()
	for _, k := range []kind{blobs, roots, bundles, contexts, redacted} {
		d.cursors[k] = d.base.lists[k].Cursor()
		_ = d.carried(k).Close() // it holds only scratch data
	}
	d.bundles, d.deleting, d.Next.bundles, d.Next.base = 0, nil, 0, d.base
	if counts.Deletions > 0 || d.cursors[redacted].Record() != nil {
		d.deleting, d.Next.base = &counts, new(Inventory)
	}
}

// Deleting reports whether the chain may hold what the store has deleted or
// redacted. The Diff must then be shown every turn too, with [Diff.Living].
func (d *Diff) Deleting() bool { return d.deleting != nil }

// carried returns where Next gets the entries that stay.
func (d *Diff) carried(k kind) *spill.Sorter {
	if k == blobs {
		return &d.Next.kept
	}
	return &d.Next.lists[k]
}

// Living takes note of a turn, and reports whether the chain holds one with its id,
// which has not been redacted since.
func (d *Diff) Living(turn archive.Turn) (held bool, _ error) {
	d.Next.base.extendRuns(turn)
	entry, cursor := redactedEntry(turn), d.cursors[redacted]
	wasRedacted := cursor.Seek(entry[:layouts[redacted].key])
	held = d.base.holds(turn.ID) && wasRedacted == turn.Redacted && (!wasRedacted || bytes.Equal(cursor.Record(), entry))
	if turn.Redacted {
		return held, errors.Join(cursor.Err(), d.carried(redacted).Add(entry))
	}
	return held, cursor.Err()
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

// HasRoot reports whether the chain holds a turn with this snapshot. If the turn is
// sent again anyway, Next gets its snapshot that way.
func (d *Diff) HasRoot(turn turnlog.TurnID, root cas.Hash, sent bool) (bool, error) {
	if sent {
		return d.find(roots, rootEntry(turn, root), 1)
	}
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

// has is find, and keeps for Next an entry that it finds.
func (d *Diff) has(k kind, entry []byte, count int) (bool, error) {
	found, err := d.find(k, entry, count)
	for ; found && err == nil && count > 0; count-- {
		err = d.carried(k).Add(entry)
	}
	return found && err == nil, err
}

// find reports whether the chain holds an entry count times.
func (d *Diff) find(k kind, entry []byte, count int) (bool, error) {
	cursor, key := d.cursors[k], entry[:layouts[k].key]
	held := 0
	for seen := 0; cursor.Record() != nil; cursor.Next() {
		order := bytes.Compare(cursor.Record()[:len(key)], key)
		if order > 0 {
			break
		}
		if order == 0 {
			seen++
		}
		if (order < 0 || seen > count) && !d.mayBeDeleted(k, cursor.Record(), entry) {
			return false, Diverged(k.describe(cursor.Record()))
		}
		if bytes.Equal(cursor.Record(), entry) {
			held++
		}
	}
	return held == count, cursor.Err()
}

// mayBeDeleted is for an entry of the chain that the store lacks. next is the store's next, or nil.
func (d *Diff) mayBeDeleted(k kind, lacked, next []byte) bool {
	switch id := be.Uint64(lacked); {
	case d.deleting == nil || k == bundles:
		return false
	case k == roots:
		return !d.Next.base.holds(turnlog.TurnID(id))
	case k == contexts:
		return turnlog.ContextID(id) <= d.deleting.LastContext && (next == nil || be.Uint64(next) != id)
	}
	return true
}

// Finish fails if the chain holds something that the Diff was not shown, and that cannot have been deleted.
func (d *Diff) Finish() error {
	for k, cursor := range d.cursors {
		if cursor == nil {
			continue
		}
		for ; cursor.Record() != nil; cursor.Next() {
			if !d.mayBeDeleted(kind(k), cursor.Record(), nil) {
				return Diverged(kind(k).describe(cursor.Record()))
			}
		}
		if cursor.Err() != nil {
			return cursor.Err()
		}
	}
	return nil
}

// HasTurn reports whether the chain holds a turn with this id.
func (d *Diff) HasTurn(id turnlog.TurnID) bool { return d.base.holds(id) }

// CountTurns returns how many the chain holds.
func (d *Diff) CountTurns() (count uint64) {
	for _, r := range d.base.runs {
		count += uint64(r.last - r.first + 1)
	}
	return count
}

// Prints yields the turns whose fingerprints the chain has, from its very last turn back.
func (d *Diff) Prints() iter.Seq2[turnlog.TurnID, uint64] {
	return func(yield func(turnlog.TurnID, uint64) bool) {
		for _, r := range slices.Backward(d.base.runs) {
			if !yield(r.last, r.print) {
				return
			}
		}
	}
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
