// Package verify checks that content is whole: that every parent, head, payload
// and snapshot which it names is there. The source checks its own checksums and
// hashes; this package works out which contexts each flaw affects.
package verify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/turnlog"
)

// A Report says what was checked and what is wrong with it.
type Report struct {
	archive.Totals
	// Complete is false if damage kept the rest from being checked.
	Complete bool `json:"complete"`
	// Increment says that the source was one, so its references were not checked.
	Increment bool       `json:"increment,omitempty"`
	Damage    []*Finding `json:"damage"`
	// Warnings are flaws that lost nothing, such as a snapshot never uploaded in full.
	Warnings []*Finding `json:"warnings"`
}

// A Finding is one flawed object.
type Finding struct {
	Object  string `json:"object"`
	Problem string `json:"problem"` // the first, if there are several
	// Contexts have a turn that needs the object: on their chain, or written by them.
	Contexts []turnlog.ContextID `json:"contexts"`
}

// Err returns nil if there is no damage, or else the first as an [*archive.Damage].
func (r *Report) Err() error {
	if len(r.Damage) == 0 {
		return nil
	}
	first := &archive.Damage{Object: r.Damage[0].Object, Cause: errors.New(r.Damage[0].Problem)}
	if others := len(r.Damage) - 1; others > 0 {
		return fmt.Errorf("%w (and %d more, which 'cxstore verify' lists)", first, others)
	}
	return first
}

// Source reads all of source and reports on it. The observers get the same
// content. An error means that the check could not be made; damage is no error.
func Source(ctx context.Context, source archive.Source, meter *progress.Meter, observers ...archive.Sink) (*Report, error) {
	c := newChecker()
	defer c.close()

	err := source.Walk(ctx, append(archive.Tee{c}, observers...), meter)
	c.report.Complete = err == nil
	if damage, ok := errors.AsType[*archive.Damage](err); ok {
		c.flaw(damage.Object, damage.Cause.Error())
	} else if err != nil {
		return nil, cmp.Or(context.Cause(ctx), err) // an interruption is the cause of whatever it broke
	}
	if err := c.checkNamesDiffer(); err != nil {
		return nil, err
	}
	for _, finding := range c.findings {
		slices.Sort(finding.Contexts)
		finding.Contexts = slices.Compact(finding.Contexts)
	}
	return new(c.report), nil
}

// flaw returns the finding about a damaged object, new or not.
func (c *checker) flaw(object, problem string) *Finding {
	return c.findingIn(&c.report.Damage, object, problem)
}

// warning is like flaw, for one that lost nothing.
func (c *checker) warning(object, problem string) *Finding {
	return c.findingIn(&c.report.Warnings, object, problem)
}

func (c *checker) findingIn(list *[]*Finding, object, problem string) *Finding {
	if c.findings[object] == nil {
		c.findings[object] = &Finding{object, problem, []turnlog.ContextID{}}
		*list = append(*list, c.findings[object])
	}
	return c.findings[object]
}

// affect records that the findings affect a context.
func affect(findings []*Finding, id turnlog.ContextID) {
	for _, f := range findings {
		if n := len(f.Contexts); id != 0 && (n == 0 || f.Contexts[n-1] != id) {
			f.Contexts = append(f.Contexts, id)
		}
	}
}
