package transfer

import (
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/verify"
)

// A Gap is a damaged object of a store, and the blobs that an archive lacks for that.
type Gap struct {
	*verify.Finding
	Blobs []cas.Hash `json:"blobs"`
}

// ignoring is an [archive.Sink] that keeps nothing, for others to embed.
type ignoring struct{}

func (ignoring) AcceptIncrement() bool         { return true }
func (ignoring) Blob(cas.Blob) error           { return nil }
func (ignoring) Withdrawn(cas.Hash) error      { return nil }
func (ignoring) Turn(archive.Turn) error       { return nil }
func (ignoring) Bundle([]byte) error           { return nil }
func (ignoring) Context(archive.Context) error { return nil }

// A gapList is the [archive.Sink] that notes skippable damage.
type gapList struct {
	ignoring
	byObject map[string][]cas.Hash
}

func (g *gapList) Damaged(damage *archive.Damage) error {
	if !damage.Skippable {
		return nil
	}
	if g.byObject == nil {
		g.byObject = make(map[string][]cas.Hash)
	}
	g.byObject[damage.Object] = append(g.byObject[damage.Object], *damage.Blob)
	return nil
}

// explain returns a report's gaps. It fails if there is any other damage.
func (g *gapList) explain(report *verify.Report) ([]Gap, error) {
	others := verify.Report{Damage: slices.DeleteFunc(slices.Clone(report.Damage), func(f *verify.Finding) bool {
		return g.byObject[f.Object] != nil
	})}
	if err := others.Err(); err != nil {
		return nil, err
	}
	if !report.Complete {
		return nil, report.Err()
	}
	gaps := []Gap{}
	for _, finding := range report.Damage {
		gaps = append(gaps, Gap{finding, g.byObject[finding.Object]})
	}
	return gaps, nil
}
