// Package indexcheck compares what a store's indexes answer with a scan of its
// contexts. It looks up every name, and a sample of the other things that can be
// searched for, so its memory and its searches do not grow with the store.
package indexcheck

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

const parallelQuestions = 16

// A Check is shown every context of a store, and then asks the store for them.
type Check struct {
	names   archive.NameList
	overall []*question
	samples [fieldCount]sample
	sampled bool
}

// New starts a check, which the caller must close. It asks for a sample only of
// a store whose index is complete: in another, each search would read every context.
func New(indexed bool) *Check {
	return &Check{sampled: indexed, overall: []*question{
		{about: "the newest contexts", Listing: turnlog.Listing{Order: turnlog.ByActivity, Unlisted: true, Limit: pageLen}},
		{about: "contexts with a name", Listing: turnlog.Listing{Order: turnlog.ByName, Unlisted: true, Count: true}},
	}}
}

// Close does nothing to a nil Check.
func (c *Check) Close() {
	if c != nil {
		c.names.Close()
	}
}

// Add takes in one context of the scan.
func (c *Check) Add(x turnlog.Context) error {
	for _, q := range c.overall {
		q.expect(&x)
	}
	if c.sampled {
		for t := range termsOf(&x) {
			c.samples[t.field].add(t, &x)
		}
	}
	return c.names.Add(archive.FromContext(x))
}

// Compare returns the wrong answers of a view, and the damage that kept it from giving one.
func (c *Check) Compare(ctx context.Context, view *turnlog.View) ([]*archive.Damage, error) {
	questions := slices.Clone(c.overall)
	for _, s := range c.samples {
		for _, p := range s {
			questions = append(questions, p.questions...)
		}
	}
	found := make([]*archive.Damage, 1+len(questions))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelQuestions)
	group.Go(func() error { return keepDamage(&found[0], c.resolveNames(ctx, view)) })
	for i, q := range questions {
		group.Go(func() error { return keepDamage(&found[1+i], q.ask(ctx, view)) })
	}
	err := group.Wait()
	return slices.DeleteFunc(found, func(d *archive.Damage) bool { return d == nil }), err
}

// keepDamage returns any other error.
func keepDamage(into **archive.Damage, err error) error {
	if stored, ok := errors.AsType[*bucket.Damage](err); ok {
		err = &archive.Damage{Object: stored.Key, Cause: stored.Cause}
	}
	if errors.As(err, into) {
		return nil
	}
	return err
}

// resolveNames describes the first name that leads astray, and lists all their contexts.
func (c *Check) resolveNames(ctx context.Context, view *turnlog.View) error {
	damage := &archive.Damage{Object: "the index of names"}
	var scanned uint64
	for named, err := range c.names.All() {
		scanned++
		var holder turnlog.ContextID
		if err = cmp.Or(err, ctx.Err()); err == nil {
			holder, err = view.Resolve(ctx, named.Name)
		}
		switch {
		case errors.Is(err, turnlog.ErrNoContext):
			err = fmt.Errorf("it lacks %.80q, the name of context %d", named.Name, named.ID)
		case err != nil:
			return err
		case holder != named.ID:
			err = fmt.Errorf("it gives context %d for %.80q, the name of context %d", holder, named.Name, named.ID)
		default:
			continue
		}
		damage.Cause, damage.Contexts = cmp.Or(damage.Cause, err), append(damage.Contexts, named.ID)
	}
	if damage.Cause != nil {
		return damage
	}
	listed, err := view.CountNames(ctx)
	if err != nil || listed == scanned {
		return err
	}
	damage.Cause = fmt.Errorf("it has %d names, and the contexts have %d", listed, scanned)
	return damage
}
