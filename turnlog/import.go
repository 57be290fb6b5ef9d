package turnlog

import (
	"context"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
)

const (
	// maxID keeps ids exact for clients that parse them as doubles.
	maxID = 1<<53 - 1
	// MaxImportBytes limits the types, tags and metadata of one import write.
	MaxImportBytes = 32 << 20
)

func (o BeginImport) prepare(context.Context, *Session) (operation, error) { return &o, nil }

func (*BeginImport) size() int { return 0 }

func (o *BeginImport) code(c *codec.Coder) {
	c.Fixed(o.Source[:])
	codec.Uint(c, &o.LastTurn)
	codec.Uint(c, &o.LastContext)
}

func (o *BeginImport) decide(t *txn) (Result, error) {
	var record importRecord
	if t.find(hashKey(kindImport, o.Source), record.code) {
		return Result{Import: record.ImportState, Repeated: true}, nil
	}
	// Half of the ids stay free, so that no import can leave the store without any.
	if room := uint64(maxID / 2); uint64(o.LastTurn) > room || uint64(o.LastContext) > room ||
		uint64(t.counts.LastTurn+o.LastTurn) > room || uint64(t.counts.LastContext+o.LastContext) > room {
		return Result{}, fmt.Errorf("%w: the import's ids would pass %d", ErrTooLarge, room)
	}
	record.TurnShift, record.ContextShift = uint64(t.counts.LastTurn), uint64(t.counts.LastContext)
	t.counts.LastTurn += o.LastTurn
	t.counts.LastContext += o.LastContext
	record.LastTurn, record.LastContext = t.counts.LastTurn, t.counts.LastContext
	t.put(hashKey(kindImport, o.Source), record.code)
	return Result{Import: record.ImportState}, nil
}

func (t *txn) loadImport(source cas.Hash) (record importRecord, err error) {
	if !t.find(hashKey(kindImport, source), record.code) {
		err = fmt.Errorf("%w: no import of %s has begun", ErrInvalid, source)
	}
	return record, err
}

func (r *importRecord) ownsTurn(id TurnID) bool { return uint64(id) > r.TurnShift && id <= r.LastTurn }

func (r *importRecord) ownsContext(id ContextID) bool {
	return uint64(id) > r.ContextShift && id <= r.LastContext
}

func checkImport(count int, o operation) error {
	if count > PageTurns {
		return fmt.Errorf("%w: %d items to import at once, and the limit is %d", ErrTooLarge, count, PageTurns)
	}
	return checkLen("import", o.size(), MaxImportBytes)
}

func (o ImportTurns) prepare(ctx context.Context, from *Session) (operation, error) {
	for i := range o.Turns {
		if err := checkType(o.Turns[i].Type); err != nil {
			return nil, fmt.Errorf("turn %d: %w", o.Turns[i].ID, err)
		}
	}
	if err := checkImport(len(o.Turns), &o); err != nil {
		return nil, err
	}
	view, err := from.store.View(ctx)
	if err != nil {
		return nil, err
	}
	o.Turns = slices.Clone(o.Turns)
	return &o, view.sizePayloads(ctx, o.Turns)
}

// sizePayloads fills in the sizes of the turns' payloads, which must be stored.
// A blob is never deleted, so this need not hold up the sequencer.
func (v *View) sizePayloads(ctx context.Context, turns []Turn) error {
	refs, all, results := make([]cas.Ref, len(turns)), make([]int, len(turns)), make([]cas.Result, len(turns))
	for i := range turns {
		refs[i].Hash, all[i] = turns[i].Payload.Hash, i
	}
	v.locate(ctx, refs, all, results)
	for i := range turns {
		if err := results[i].Err; err != nil {
			return fmt.Errorf("the payload of turn %d: %w", turns[i].ID, err)
		}
		turns[i].Payload = cas.Ref{Hash: refs[i].Hash, Size: refs[i].Size}
	}
	return nil
}

func (o *ImportTurns) size() (size int) {
	for i := range o.Turns {
		size += 256 + len(o.Turns[i].Type)
	}
	return size
}

func (o *ImportTurns) code(c *codec.Coder) {
	c.Fixed(o.Source[:])
	codec.List(c, &o.Turns, func(turn *Turn, c *codec.Coder) {
		codec.Uint(c, &turn.Context)
		turn.code(c)
	})
}

func (o *ImportTurns) decide(t *txn) (Result, error) {
	record, err := t.loadImport(o.Source)
	if err != nil {
		return Result{}, err
	}
	t.readOwnWrites()
	for _, turn := range o.Turns {
		if turn.ID > record.DoneTurn {
			// Going on after an error gathers every missing record for one fetch.
			t.fail(t.importTurn(&record, turn))
			record.DoneTurn = turn.ID
		}
	}
	t.put(hashKey(kindImport, o.Source), record.code)
	return Result{Import: record.ImportState}, nil
}

func (t *txn) importTurn(record *importRecord, turn Turn) error {
	if !record.ownsTurn(turn.ID) || turn.Context != 0 && !record.ownsContext(turn.Context) {
		return fmt.Errorf("%w: turn %d of context %d is outside the import's ids", ErrInvalid, turn.ID, turn.Context)
	}
	head := headRecord{Hidden: true}
	if t.find(contextKey(turn.Context, partHead), head.code); !head.Hidden {
		return fmt.Errorf("%w: context %d was imported before its turn %d", ErrInvalid, turn.Context, turn.ID)
	}
	if turn.Parent == 0 {
		head.Turn = 0
	}
	hasParent := t.moveHead(&head, turn.Parent)
	t.addTurn(&head, &turn)
	t.put(contextKey(turn.Context, partHead), head.code)
	if !hasParent {
		return fmt.Errorf("%w: %d, of turn %d", ErrNoParent, turn.Parent, turn.ID)
	}
	return nil
}

func (o ImportContexts) prepare(context.Context, *Session) (operation, error) {
	return &o, checkImport(len(o.Contexts), &o)
}

func (o *ImportContexts) size() (size int) {
	for i := range o.Contexts {
		size += 256 + len(o.Contexts[i].Tag) + len(o.Contexts[i].Metadata)
	}
	return size
}

func (o *ImportContexts) code(c *codec.Coder) {
	c.Fixed(o.Source[:])
	codec.List(c, &o.Contexts, func(x *Context, c *codec.Coder) {
		codec.Uint(c, &x.ID)
		codec.Uint(c, &x.Head)
		codeTime(c, &x.Active)
		c.Bool(&x.Appended)
		x.codeOrigin(c)
	})
}

func (o *ImportContexts) decide(t *txn) (Result, error) {
	record, err := t.loadImport(o.Source)
	if err != nil {
		return Result{}, err
	}
	t.readOwnWrites()
	for i := range o.Contexts {
		t.fail(t.importContext(&record, &o.Contexts[i]))
	}
	return Result{Import: record.ImportState}, nil
}

func (t *txn) importContext(record *importRecord, x *Context) error {
	if !record.ownsContext(x.ID) {
		return fmt.Errorf("%w: context %d is outside the import's ids", ErrInvalid, x.ID)
	}
	head := headRecord{Hidden: true}
	if t.find(contextKey(x.ID, partHead), head.code); !head.Hidden {
		return nil
	}
	if x.Head == 0 {
		head = headRecord{}
	}
	if !t.moveHead(&head, x.Head) {
		return fmt.Errorf("%w: %d, the head of context %d", ErrNoTurn, x.Head, x.ID)
	}
	head.Active, head.Appended, head.Hidden = max(x.Active.UnixMicro(), 0), x.Appended, false
	t.addContext(x.ID, &head, x)
	return nil
}

// RepairBlob makes a blob that the store knows readable again, after its object
// was damaged or lost.
func (s *Store) RepairBlob(ctx context.Context, blob cas.Blob) error {
	_, err := s.blobs.PutLoose(ctx, cas.Ref{Hash: blob.Hash(), Size: uint32(blob.Size())}, blob.Frame())
	return err
}
