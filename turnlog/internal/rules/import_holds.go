package rules

import (
	"context"
	"fmt"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

type importHolds model.ImportHolds

func (p *Preparer) importHolds(ctx context.Context, o importHolds) (Operation, error) {
	if p.AppendOnly { // others hold those turns, and will for good
		o.Discards, o.Absent = nil, nil
	}
	if err := checkImport(o.items(), &o); err != nil {
		return nil, err
	}
	return &o, p.require(ctx, format.Second, len(o.Discards)+len(o.Absent) > 0)
}

func (o *importHolds) items() int { return len(o.Claims) + len(o.Discards) + len(o.Absent) }

func (o *importHolds) size() int { return 24 * o.items() }

func (o *importHolds) code(c *codec.Coder) {
	c.Fixed(o.Source[:])
	codec.Uint(c, &o.Page)
	codec.Uint(c, &o.After)
	codec.List(c, &o.Claims, func(claim *model.Claim, c *codec.Coder) {
		codec.Uint(c, &claim.Context)
		codec.Uint(c, &claim.Turn)
	})
	codec.List(c, &o.Discards, func(d *model.Discard, c *codec.Coder) {
		codec.Uint(c, &d.Context)
		codec.Uint(c, &d.First)
		codec.Uint(c, &d.Last)
	})
	codec.List(c, &o.Absent, func(id *model.ContextID, c *codec.Coder) { codec.Uint(c, id) })
}

func (o *importHolds) decide(t *txn) (model.Result, error) {
	record, err := t.loadImport(o.Source)
	if err != nil || o.Page <= record.DonePage {
		return model.Result{Import: record.ImportState, Repeated: true}, err
	}
	if last, visible, err := t.openImported(&record, o.After); err != nil || !visible && last.head.Deleted == 0 {
		return model.Result{}, fmt.Errorf("%w: the import has not come to its last context, %d", model.ErrInvalid, o.After)
	}
	t.readOwnWrites()
	// Going on after an error gathers every missing record for one fetch.
	for _, claim := range o.Claims {
		t.fail(t.importClaim(&record, claim))
	}
	claimed := len(t.Records)
	for _, d := range o.Discards {
		t.fail(t.importDiscard(&record, d))
	}
	for _, id := range o.Absent {
		t.fail(t.buryAbsent(&record, id))
	}
	if len(t.Records) > claimed {
		t.recordDeletion(format.DeletionRecord{Kind: model.DeletionsImported})
	}
	record.DonePage = o.Page
	t.put(format.ImportKey(o.Source), record.Code)
	return model.Result{Import: record.ImportState}, nil
}

func (t *txn) openImported(record *format.ImportRecord, id model.ContextID) (x openContext, exists bool, _ error) {
	if !record.OwnsContext(id) {
		return x, false, fmt.Errorf("%w: context %d is outside the import's ids", model.ErrInvalid, id)
	}
	x, exists = t.openContext(id)
	return x, exists, nil
}

func (t *txn) importClaim(record *format.ImportRecord, claim model.Claim) error {
	if !ownsTurn(record, claim.Turn) {
		return fmt.Errorf("%w: turn %d is outside the import's ids", model.ErrInvalid, claim.Turn)
	}
	var at format.Place
	_, exists, err := t.openImported(record, claim.Context)
	if lives := t.findLiving(claim.Turn, &at); exists && lives {
		t.claim(claim.Context, at)
	}
	return err
}

// importDiscard leaves the context the turns that lead to its head, or to a later turn of their branch.
func (t *txn) importDiscard(record *format.ImportRecord, d model.Discard) error {
	var first, last format.Place
	x, exists, err := t.openImported(record, d.Context)
	hasFirst, hasLast := t.find(format.PlaceKey(d.First), first.Code), t.find(format.PlaceKey(d.Last), last.Code)
	if !exists || !hasFirst || !hasLast {
		return err
	}
	if first.Context != d.Context || first.On() != last.On() || first.Depth > last.Depth {
		return fmt.Errorf("%w: turns %d to %d are no run that context %d wrote", model.ErrInvalid, d.First, d.Last, d.Context)
	}
	end := first.Depth
	if end == first.Start {
		end = 0
	}
	if x.head.At.On() == first.On() {
		end = max(end, x.head.At.Depth+1)
	}
	t.lowerClaim(d.Context, last, end)
	return nil
}

func (t *txn) buryAbsent(record *format.ImportRecord, id model.ContextID) error {
	x, _, err := t.openImported(record, id)
	if x.head.Hidden && x.head.Deleted == 0 {
		t.entomb(&x)
	}
	return err
}
