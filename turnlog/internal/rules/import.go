package rules

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/view"
)

type beginImport model.BeginImport

func (*beginImport) size() int { return 0 }

func (o *beginImport) code(c *codec.Coder) {
	c.Fixed(o.Source[:])
	codec.Uint(c, &o.LastTurn)
	codec.Uint(c, &o.LastContext)
}

func (o *beginImport) decide(t *txn) (model.Result, error) {
	var record format.ImportRecord
	if t.find(format.ImportKey(o.Source), record.Code) {
		return model.Result{Import: record.ImportState, Repeated: true}, nil
	}
	// Half of the ids stay free, so that no import can leave the store without any.
	if room := uint64(model.MaxID / 2); uint64(o.LastTurn) > room || uint64(o.LastContext) > room ||
		uint64(t.Counts.LastTurn+o.LastTurn) > room || uint64(t.Counts.LastContext+o.LastContext) > room {
		return model.Result{}, fmt.Errorf("%w: the import's ids would pass %d", model.ErrTooLarge, room)
	}
	record.TurnShift, record.ContextShift = uint64(t.Counts.LastTurn), uint64(t.Counts.LastContext)
	t.Counts.LastTurn += o.LastTurn
	t.Counts.LastContext += o.LastContext
	record.LastTurn, record.LastContext = t.Counts.LastTurn, t.Counts.LastContext
	t.put(format.ImportKey(o.Source), record.Code)
	return model.Result{Import: record.ImportState}, nil
}

func (t *txn) loadImport(source cas.Hash) (record format.ImportRecord, err error) {
	if !t.find(format.ImportKey(source), record.Code) {
		err = fmt.Errorf("%w: no import of %s has begun", model.ErrInvalid, source)
	}
	return record, err
}

func ownsTurn(r *format.ImportRecord, id model.TurnID) bool {
	return uint64(id) > r.TurnShift && id <= r.LastTurn
}

func checkImport(count int, o Operation) error {
	if count > model.PageTurns {
		return fmt.Errorf("%w: %d items to import at once, and the limit is %d", model.ErrTooLarge, count, model.PageTurns)
	}
	return checkLen("import", o.size(), model.MaxImportBytes)
}

type importTurns model.ImportTurns

// importRedacted also says which turns are stand-ins.
type importRedacted struct{ importTurns }

func (p *Preparer) importTurns(ctx context.Context, o importTurns) (Operation, error) {
	for i := range o.Turns {
		if err := checkType(o.Turns[i].Type); err != nil {
			return nil, fmt.Errorf("turn %d: %w", o.Turns[i].ID, err)
		}
	}
	if err := checkImport(len(o.Turns), &o); err != nil {
		return nil, err
	}
	v, err := p.View(ctx)
	if err != nil {
		return nil, err
	}
	o.Turns = slices.Clone(o.Turns)
	if slices.ContainsFunc(o.Turns, func(turn model.Turn) bool { return turn.Redacted }) {
		return &importRedacted{o}, view.SizePayloads(ctx, v, o.Turns)
	}
	return &o, view.SizePayloads(ctx, v, o.Turns)
}

func (o *importRedacted) code(c *codec.Coder) {
	o.importTurns.code(c)
	for i := range o.Turns {
		c.Bool(&o.Turns[i].Redacted)
	}
}

func (o *importTurns) size() (size int) {
	for i := range o.Turns {
		size += 256 + len(o.Turns[i].Type)
	}
	return size
}

func (o *importTurns) code(c *codec.Coder) {
	c.Fixed(o.Source[:])
	codec.List(c, &o.Turns, func(turn *model.Turn, c *codec.Coder) {
		codec.Uint(c, &turn.Context)
		(*format.TurnRecord)(turn).CodeFirst(c)
	})
}

func (o *importTurns) decide(t *txn) (model.Result, error) {
	record, err := t.loadImport(o.Source)
	if err != nil {
		return model.Result{}, err
	}
	t.readOwnWrites()
	for _, turn := range o.Turns {
		if turn.ID > record.DoneTurn {
			// Going on after an error gathers every missing record for one fetch.
			t.fail(t.importTurn(&record, format.TurnRecord(turn)))
			record.DoneTurn = turn.ID
		}
	}
	t.put(format.ImportKey(o.Source), record.Code)
	return model.Result{Import: record.ImportState}, nil
}

func (t *txn) importTurn(record *format.ImportRecord, turn format.TurnRecord) error {
	if !ownsTurn(record, turn.ID) || turn.Context != 0 && !record.OwnsContext(turn.Context) {
		return fmt.Errorf("%w: turn %d of context %d is outside the import's ids", model.ErrInvalid, turn.ID, turn.Context)
	}
	head := format.HeadRecord{Hidden: true}
	if t.find(format.HeadKey(turn.Context), head.Code); !head.Hidden || head.Deleted != 0 {
		return fmt.Errorf("%w: context %d was imported before its turn %d", model.ErrInvalid, turn.Context, turn.ID)
	}
	turn.Redaction = 0 // that is an id of another store
	if t.recall(&turn); t.Counts.Deletions > 0 && !t.relyOn(turn.Payload.Hash) {
		t.fail(fmt.Errorf("%w: the payload of turn %d has been erased meanwhile; import again", model.ErrNoBlob, turn.ID))
	}
	if turn.Parent == 0 {
		head.Turn = 0
	}
	hasParent := t.moveHead(&head, turn.Parent)
	t.addTurn(&head, &turn)
	t.put(format.HeadKey(turn.Context), head.Code)
	if !hasParent {
		return fmt.Errorf("%w: %d, of turn %d", model.ErrNoParent, turn.Parent, turn.ID)
	}
	return nil
}

type importContexts model.ImportContexts

// importNamed also carries what format 2 added to a context.
type importNamed struct{ importContexts }

// importContexts drops the versions where format 1 can hold all the rest.
func (p *Preparer) importContexts(o importContexts) (Operation, error) {
	named := p.Replica.State().Manifest.Level().Covers(format.Second)
	o.Contexts = slices.Clone(o.Contexts)
	for i := range o.Contexts {
		x := &o.Contexts[i]
		if err := checkImported(x); err != nil {
			return nil, fmt.Errorf("context %d: %w", x.ID, err)
		}
		named = named || (*format.OriginRecord)(x).NeedsSecond() || x.TTL != 0
	}
	if named {
		return &importNamed{o}, checkImport(len(o.Contexts), &o)
	}
	for i := range o.Contexts {
		o.Contexts[i].Version, o.Contexts[i].Inheritance = 0, nil
	}
	return &o, checkImport(len(o.Contexts), &o)
}

// checkImported also gives the attributes their stored form.
func checkImported(x *model.Context) (err error) {
	if x.Version > model.MaxID/2 {
		return fmt.Errorf("%w: its version is over %d", model.ErrTooLarge, model.MaxID/2)
	}
	if len(x.Attributes) > 0 {
		x.Attributes, err = patchAttributes(nil, x.Attributes)
	}
	return cmp.Or(err, checkChange(&model.Change{Name: &x.Name, TTL: &x.TTL}))
}

func (o *importNamed) code(c *codec.Coder) {
	o.importContexts.code(c)
	for i := range o.Contexts {
		(*format.OriginRecord)(&o.Contexts[i]).CodeSecond(c)
		codec.Uint(c, &o.Contexts[i].Version)
		codec.Uint(c, &o.Contexts[i].TTL)
	}
}

func (o *importContexts) size() (size int) {
	for i := range o.Contexts {
		x := &o.Contexts[i]
		size += 256 + len(x.Tag) + len(x.Metadata) + len(x.Name) + len(x.Attributes)
		if own := x.Inheritance; own != nil {
			size += len(own.OwnMetadata) + len(own.OwnAttributes)
		}
	}
	return size
}

func (o *importContexts) code(c *codec.Coder) {
	c.Fixed(o.Source[:])
	codec.List(c, &o.Contexts, func(x *model.Context, c *codec.Coder) {
		codec.Uint(c, &x.ID)
		codec.Uint(c, &x.Head)
		c.Time(&x.Active)
		c.Bool(&x.Appended)
		(*format.OriginRecord)(x).CodeFirst(c)
	})
}

func (o *importContexts) decide(t *txn) (model.Result, error) {
	record, err := t.loadImport(o.Source)
	if err != nil {
		return model.Result{}, err
	}
	t.readOwnWrites()
	for i := range o.Contexts {
		t.fail(t.importContext(&record, &o.Contexts[i]))
	}
	return model.Result{Import: record.ImportState}, nil
}

func (t *txn) importContext(record *format.ImportRecord, x *model.Context) error {
	if !record.OwnsContext(x.ID) {
		return fmt.Errorf("%w: context %d is outside the import's ids", model.ErrInvalid, x.ID)
	}
	head := format.HeadRecord{Hidden: true}
	if t.find(format.HeadKey(x.ID), head.Code); !head.Hidden || head.Deleted != 0 {
		return nil
	}
	if x.Head == 0 {
		head = format.HeadRecord{}
	}
	if !t.moveHead(&head, x.Head) {
		return fmt.Errorf("%w: %d, the head of context %d", model.ErrNoTurn, x.Head, x.ID)
	}
	head.Active, head.Appended, head.Hidden = max(x.Active.UnixMicro(), 0), x.Appended, false
	if nameIsNew := x.Name == "" || t.get(format.NameKey(x.Name)) == nil; nameIsNew && record.ContextShift == 0 && x.Version != 0 {
		head.Stamp, t.Counts.LastVersion = x.Version, max(t.Counts.LastVersion, x.Version)
	} else if x.Name != "" { // which another context may have had here
		head.Stamp = t.nextVersion(x.Version)
	}
	imported := openContext{id: x.ID, head: head, origin: (*format.OriginRecord)(x)}
	t.setTTL(&imported, x.TTL)
	t.claim(x.ID, head.At)
	t.announce(&imported)
	t.save(&imported)
	return t.claimName(x.ID, x.Name)
}
