package rules

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"unicode/utf8"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/view"
)

// A Preparer makes operations of writes. It is safe for concurrent use.
type Preparer struct {
	Blobs   *cas.Store
	Replica *replica.Replica
	View    func(context.Context) (*view.View, error)
	// Flooded reports a bulk load, whose blobs would only wash out of the cache
	// what is being read.
	Flooded func() bool
}

// Prepare returns what the sequencer must decide. A context that the write
// creates will name the session, which may be 0. earlier is closed once the
// session's earlier writes are answered, and is nil if it has none.
func (p *Preparer) Prepare(ctx context.Context, w model.Write, session model.SessionID, earlier <-chan struct{}) (Operation, error) {
	blobs := blobPreparer{store: p.Blobs, cache: !p.Flooded()}
	o, err := p.operation(ctx, w, session, &blobs)
	if err == nil {
		err = p.require(ctx, operationKinds[numberOf(o)].needs)
	}
	if _, appends := o.(*appendOperation); err == nil && appends && len(blobs.large) > 0 {
		err = p.rehearse(ctx, o, earlier)
	}
	if err != nil {
		return nil, err
	}
	return o, blobs.upload(ctx)
}

// require keeps from an older store what its programs could not read, and its
// sequencer might not know. A level never falls, so the check holds for good.
func (p *Preparer) require(ctx context.Context, needed format.Level) error {
	if p.Replica.State().Manifest.Level().Covers(needed) {
		return nil
	}
	if _, err := p.View(ctx); err != nil { // news of an upgrade may be on its way
		return err
	}
	if lacks := p.Replica.State().Manifest.Level().Lacks(needed); lacks != "" {
		return fmt.Errorf("%w: this request needs %s; run cxstore upgrade", model.ErrNeedsUpgrade, lacks)
	}
	return nil
}

func (p *Preparer) operation(ctx context.Context, w model.Write, session model.SessionID, blobs *blobPreparer) (Operation, error) {
	switch w := w.(type) {
	case model.CreateContext:
		return &createOperation{w, session}, checkLen("client tag", len(w.Tag), model.MaxTagLen)
	case model.Append:
		return prepareAppend(&w, blobs)
	case model.PutBlob:
		return prepareBlob(w.Blob, blobs)
	case model.AttachRoot:
		return &attachOperation{format.RootRecord(w)}, nil
	case model.PutBundle:
		return new(bundleOperation(w)), cmp.Or(checkLen("bundle id", len(w.ID), model.MaxTypeLen), checkLen("bundle", len(w.Body), model.MaxBundleLen))
	case model.BeginImport:
		return new(beginImport(w)), nil
	case model.ImportTurns:
		return p.importTurns(ctx, importTurns(w))
	case model.ImportContexts:
		o := importContexts(w)
		return &o, checkImport(len(o.Contexts), &o)
	}
	return p.operation(ctx, model.Plain(w), session, blobs)
}

func prepareAppend(w *model.Append, blobs *blobPreparer) (Operation, error) {
	if err := checkAppend(w); err != nil {
		return nil, err
	}
	o := &appendOperation{
		Context: w.Context, Parent: w.Parent, Key: bytes.Clone(w.Key), CheckHead: w.CheckHead, ExpectedHead: w.ExpectedHead,
		Turns:    make([]preparedTurn, len(w.Turns)),
		Metadata: bytes.Clone(ctxmeta.Extract(w.Turns[0].Payload.Bytes())),
	}
	for i, turn := range w.Turns {
		o.Turns[i] = preparedTurn{Type: turn.Type, TypeVersion: turn.TypeVersion, Encoding: turn.Encoding}
		if turn.Root != nil {
			o.Turns[i].Root = new(*turn.Root)
		}
		blobs.add(turn.Payload, &o.Turns[i].Payload)
	}
	return o, nil
}

func checkAppend(w *model.Append) error {
	if len(w.Turns) == 0 {
		return fmt.Errorf("%w: an append needs a turn", model.ErrInvalid)
	}
	if len(w.Turns) > model.MaxBatchTurns {
		return fmt.Errorf("%w: a batch of %d turns is over the limit of %d", model.ErrTooLarge, len(w.Turns), model.MaxBatchTurns)
	}
	for i := range w.Turns {
		if err := checkType(w.Turns[i].Type); err != nil {
			return err
		}
		if err := checkLen("payload", w.Turns[i].Payload.Size(), cas.MaxSize); err != nil {
			return err
		}
	}
	return checkLen("idempotency key", len(w.Key), model.MaxKeyLen)
}

func prepareBlob(blob cas.Blob, blobs *blobPreparer) (Operation, error) {
	if err := checkLen("blob", blob.Size(), cas.MaxSize); err != nil {
		return nil, err
	}
	o := new(storedBlob)
	blobs.add(blob, o)
	return o, nil
}

func checkLen(what string, length, limit int) error {
	if length > limit {
		return fmt.Errorf("%w: the %s has %d bytes, and the limit is %d", model.ErrTooLarge, what, length, limit)
	}
	return nil
}

func checkType(id string) error {
	if len(id) > model.MaxTypeLen {
		return fmt.Errorf("%w: the type id has %d bytes, and the limit is %d", model.ErrInvalid, len(id), model.MaxTypeLen)
	}
	if !utf8.ValidString(id) {
		return fmt.Errorf("%w: the type id is not UTF-8", model.ErrInvalid)
	}
	return nil
}
