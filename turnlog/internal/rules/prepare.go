package rules

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"time"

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
	// AppendOnly refuses every write that can delete anything.
	AppendOnly bool
}

// Prepare returns what the sequencer must decide. A context that the write
// creates will name the session, which may be 0. earlier is closed once the
// session's earlier writes are answered, and is nil if it has none.
func (p *Preparer) Prepare(ctx context.Context, w model.Write, session model.SessionID, earlier <-chan struct{}) (Operation, error) {
	destroys := model.Destroys(w)
	if destroys && p.AppendOnly {
		return nil, fmt.Errorf("%w: it does not delete, discard or redact, and takes no TTL", model.ErrAppendOnly)
	}
	blobs := blobPreparer{store: p.Blobs, cache: !p.Flooded()}
	o, err := p.operation(ctx, w, session, &blobs)
	if err == nil {
		err = p.require(ctx, needs(o), destroys)
	}
	if err != nil || !blobs.uploads() {
		return o, err
	}
	if _, neverRefused := o.(*storedBlob); !neverRefused {
		if repeat, err := p.rehearse(ctx, o, earlier); repeat || err != nil {
			blobs.withhold() // or a retry would put back what has been erased
			return o, err
		}
	}
	return o, blobs.upload(ctx, func() uint32 { return p.Replica.State().Manifest.Erasure.Generation })
}

// require keeps from an older store what its programs could not read, and its
// sequencer might not know. A level never falls, so the check holds for good.
func (p *Preparer) require(ctx context.Context, needed format.Level, holds bool) error {
	if m := p.Replica.State().Manifest; m.Level().Covers(needed) && (m.Held || !holds) {
		return nil
	}
	if _, err := p.View(ctx); err != nil { // news of an upgrade may be on its way
		return err
	}
	switch m := p.Replica.State().Manifest; {
	case !m.Level().Covers(needed):
		return fmt.Errorf("%w: this request needs %s; run cxstore upgrade", model.ErrNeedsUpgrade, m.Level().Lacks(needed))
	case holds && !m.Held:
		return fmt.Errorf("%w: nothing can be deleted until the upgrade has found every fork; cxstore upgrade waits for that", model.ErrNeedsUpgrade)
	}
	return nil
}

func (p *Preparer) operation(ctx context.Context, w model.Write, session model.SessionID, blobs *blobPreparer) (Operation, error) {
	switch w := w.(type) {
	case model.CreateContext:
		return &createOperation{w, session}, checkLen("client tag", len(w.Tag), model.MaxTagLen)
	case model.Append:
		return prepareAppend(&w, session, blobs)
	case model.Commit:
		return prepareCommit(&w, session, blobs)
	case model.Redact:
		return prepareRedact(&w, blobs)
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
		return p.importContexts(importContexts(w))
	case model.ImportHolds:
		return p.importHolds(ctx, importHolds(w))
	}
	return p.operation(ctx, model.Plain(w), session, blobs)
}

func prepareAppend(w *model.Append, session model.SessionID, blobs *blobPreparer) (Operation, error) {
	if err := checkAppend(w); err != nil {
		return nil, err
	}
	o := &appendOperation{Context: w.Context, Parent: w.Parent, Key: bytes.Clone(w.Key), CheckHead: w.CheckHead, ExpectedHead: w.ExpectedHead}
	if o.Turns, o.Metadata = prepareTurns(w.Turns, blobs); w.Name != "" {
		named := &namedAppend{appendOperation: *o, Name: w.Name, Tag: w.Tag, Session: session}
		if len(o.Key) > 0 {
			named.Digest = named.digest()
		}
		return named, nil
	}
	return o, nil
}

// prepareTurns also returns the first turn's metadata.
func prepareTurns(turns []model.NewTurn, blobs *blobPreparer) (prepared []preparedTurn, metadata []byte) {
	if len(turns) == 0 {
		return nil, nil
	}
	prepared = make([]preparedTurn, len(turns))
	for i := range turns {
		prepared[i].prepare(&turns[i], blobs)
	}
	return prepared, bytes.Clone(ctxmeta.Extract(turns[0].Payload.Bytes()))
}

func (t *preparedTurn) prepare(turn *model.NewTurn, blobs *blobPreparer) {
	*t = preparedTurn{Type: turn.Type, TypeVersion: turn.TypeVersion, Encoding: turn.Encoding, Root: clone(turn.Root)}
	if !turn.Time.IsZero() {
		t.Time = new(turn.Time.Truncate(time.Microsecond))
	}
	blobs.add(turn.Payload, &t.Payload)
}

func prepareBlob(blob cas.Blob, blobs *blobPreparer) (Operation, error) {
	if err := checkLen("blob", blob.Size(), cas.MaxSize); err != nil {
		return nil, err
	}
	o := new(storedBlob)
	blobs.add(blob, o)
	return o, nil
}
