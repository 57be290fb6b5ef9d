// Package inventory lists, in a few bytes for each thing, what a chain of
// archives holds. Compared with a store, that shows what the next increment
// needs, and whether the store is still the one that the chain describes.
//
// It compares content and trusts no clock or log position, since a copied or
// repaired store can repeat those with other content.
package inventory

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

const partBytes = 4 << 20

// An Inventory is filled either as an [archive.Sink] or by Load. Its zero value is empty.
type Inventory struct {
	lists   [kindCount]spill.Sorter
	runs    []run // by id; they stand in for lists[turns]
	bundles uint64

	// withdrawn are to be taken from lists[blobs], and kept to be added. They are apart
	// because a Diff may start again, and cannot take back what the sink was given.
	withdrawn, kept spill.Sorter

	base *Inventory // whose turns it has too, if a Diff made it
}

// Close frees the inventory's memory and files.
func (v *Inventory) Close() {
	for k := range v.lists {
		_ = v.lists[k].Close() // it holds only scratch data
	}
	_ = errors.Join(v.withdrawn.Close(), v.kept.Close())
}

// AcceptIncrement implements [archive.IncrementSink]: a Diff supplies the rest.
func (v *Inventory) AcceptIncrement() bool { return v.base != nil }

// Blob implements [archive.Sink].
func (v *Inventory) Blob(blob cas.Blob) error {
	hash := blob.Hash()
	return v.lists[blobs].Add(hash[:prefixBytes])
}

// Withdrawn implements [archive.Sink].
func (v *Inventory) Withdrawn(blob cas.Hash) error { return v.withdrawn.Add(blob[:prefixBytes]) }

// Settle must follow its use as a sink, before it is the base of a Diff.
func (v *Inventory) Settle() error {
	withdrawn := v.withdrawn.Cursor()
	defer withdrawn.Close()
	for entry, err := range v.lists[blobs].All() {
		if err != nil {
			return err
		}
		if withdrawn.Seek(entry) {
			withdrawn.Next()
		} else if err := v.kept.Add(entry); err != nil {
			return err
		}
	}
	err := errors.Join(withdrawn.Err(), v.lists[blobs].Close(), v.withdrawn.Close())
	v.lists[blobs], v.kept = v.kept, spill.Sorter{}
	return err
}

// Damaged implements [archive.Sink]. A gap is not held, so each increment tries it again.
func (v *Inventory) Damaged(damage *archive.Damage) error {
	if !damage.Skippable {
		return damage
	}
	return v.lists[gaps].Add(damage.Blob[:])
}

// Turn implements [archive.Sink].
func (v *Inventory) Turn(turn archive.Turn) error {
	isNew := v.base == nil || !v.base.holds(turn.ID)
	if isNew {
		v.extendRuns(turn)
	}
	if isNew && turn.Redacted {
		if err := v.lists[redacted].Add(redactedEntry(turn)); err != nil {
			return err
		}
	}
	if turn.Root == nil {
		return nil
	}
	return v.lists[roots].Add(rootEntry(turn.ID, *turn.Root))
}

func (v *Inventory) extendRuns(turn archive.Turn) {
	if last := len(v.runs) - 1; last >= 0 && v.runs[last].last+1 == turn.ID {
		v.runs[last].last, v.runs[last].print = turn.ID, turn.Fingerprint()
	} else {
		v.runs = append(v.runs, run{turn.ID, turn.ID, turn.Fingerprint()})
	}
}

func (v *Inventory) holds(id turnlog.TurnID) bool {
	i, _ := slices.BinarySearchFunc(v.runs, id, func(r run, id turnlog.TurnID) int { return cmp.Compare(r.last, id) })
	return i < len(v.runs) && v.runs[i].first <= id
}

// Bundle implements [archive.Sink].
func (v *Inventory) Bundle(body []byte) error {
	v.bundles++
	return v.lists[bundles].Add(bundleEntry(v.bundles, body))
}

// Context implements [archive.Sink].
func (v *Inventory) Context(c archive.Context) error {
	entry, err := contextEntry(c)
	if err != nil {
		return err
	}
	return v.lists[contexts].Add(entry)
}

// Save gives write the inventory in parts, each a kind and then its entries.
// Every list has a part, even if it is empty.
func (v *Inventory) Save(write func(part []byte) error) error {
	if err := v.Settle(); err != nil {
		return err
	}
	defer v.lists[turns].Close()
	runs := v.runs
	if v.base != nil {
		runs = slices.Concat(v.base.runs, runs)
	}
	for _, r := range runs {
		if err := v.lists[turns].Add(r.entry()); err != nil {
			return err
		}
	}
	for k := range kindCount {
		part := []byte{byte(k)}
		for entry, err := range v.lists[k].All() {
			if err == nil && len(part) >= partBytes {
				part, err = part[:1], write(part)
			}
			if err != nil {
				return err
			}
			part = append(part, entry...)
		}
		if err := write(part); err != nil {
			return err
		}
	}
	return nil
}

// Load adds a part that Save wrote.
func (v *Inventory) Load(part []byte) error {
	malformed := &archive.Damage{Object: "the inventory", Cause: errors.New("a part of it is malformed")}
	if len(part) == 0 {
		return malformed
	}
	k := kind(part[0])
	if k >= kindCount {
		return fmt.Errorf("the inventory has a list of kind %d, which this cxstore does not know: use a newer cxstore", k)
	}
	if len(part[1:])%layouts[k].width != 0 {
		return malformed
	}
	for entry := range slices.Chunk(part[1:], layouts[k].width) {
		if k == turns {
			v.runs = append(v.runs, decodeRun(entry))
		} else if err := v.lists[k].Add(entry); err != nil {
			return err
		}
	}
	return nil
}
