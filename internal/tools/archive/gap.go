package archive

import (
	"errors"

	"github.com/cxstore/cxstore/cas"
)

// A Gap is one line of an archive's gaps: a blob that the store had lost.
type Gap struct {
	Blob    cas.Hash `json:"content_hash"`
	Object  string   `json:"object"` // of the store
	Problem string   `json:"problem"`
}

// Damage returns how a source reports the gap.
func (g Gap) Damage() *Damage {
	return &Damage{Object: g.Object, Cause: errors.New(g.Problem), Blob: &g.Blob, Skippable: true}
}

// Gap returns the record of damage that is skippable.
func (d *Damage) Gap() Gap { return Gap{*d.Blob, d.Object, d.Cause.Error()} }
