package turnlog

import (
	"bytes"
	"context"
	"fmt"
	"unicode/utf8"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
)

const (
	// A frame of minLooseFrame bytes or more does not ride in the log, nor does
	// one that would take a single write past maxInlineBytes.
	minLooseFrame  = 256 << 10
	maxInlineBytes = 4 << 20

	parallelUploads = 32
	// floodWrites unanswered writes are a bulk load, whose blobs would only
	// wash out of the cache what is being read.
	floodWrites = 512
)

func (w CreateContext) prepare(_ context.Context, from *Session) (operation, error) {
	o := &createOperation{CreateContext: w}
	if !from.anonymous {
		o.Session = from.id
	}
	return o, checkLen("client tag", len(w.Tag), MaxTagLen)
}

func (w Append) prepare(ctx context.Context, from *Session) (operation, error) {
	if err := w.check(); err != nil {
		return nil, err
	}
	o := &appendOperation{
		Context: w.Context, Parent: w.Parent, Key: bytes.Clone(w.Key), CheckHead: w.CheckHead, ExpectedHead: w.ExpectedHead,
		Turns:    make([]preparedTurn, len(w.Turns)),
		Metadata: bytes.Clone(ctxmeta.Extract(w.Turns[0].Payload.Bytes())),
	}
	blobs := from.store.newBlobPreparer()
	for i, turn := range w.Turns {
		o.Turns[i] = preparedTurn{Type: turn.Type, TypeVersion: turn.TypeVersion, Encoding: turn.Encoding}
		if turn.Root != nil {
			o.Turns[i].Root = new(*turn.Root)
		}
		blobs.add(turn.Payload, &o.Turns[i].Payload)
	}
	return o, blobs.upload(ctx)
}

func (w Append) check() error {
	if len(w.Turns) == 0 {
		return fmt.Errorf("%w: an append needs a turn", ErrInvalid)
	}
	if len(w.Turns) > MaxBatchTurns {
		return fmt.Errorf("%w: a batch of %d turns is over the limit of %d", ErrTooLarge, len(w.Turns), MaxBatchTurns)
	}
	for i := range w.Turns {
		if err := checkType(w.Turns[i].Type); err != nil {
			return err
		}
		if err := checkLen("payload", w.Turns[i].Payload.Size(), cas.MaxSize); err != nil {
			return err
		}
	}
	return checkLen("idempotency key", len(w.Key), MaxKeyLen)
}

func (w PutBlob) prepare(ctx context.Context, from *Session) (operation, error) {
	if err := checkLen("blob", w.Blob.Size(), cas.MaxSize); err != nil {
		return nil, err
	}
	o, blobs := new(storedBlob), from.store.newBlobPreparer()
	blobs.add(w.Blob, o)
	return o, blobs.upload(ctx)
}

func (w AttachRoot) prepare(context.Context, *Session) (operation, error) { return &w, nil }

func (w PutBundle) prepare(context.Context, *Session) (operation, error) {
	if err := checkLen("bundle id", len(w.ID), MaxTypeLen); err != nil {
		return nil, err
	}
	return &w, checkLen("bundle", len(w.Body), MaxBundleLen)
}

// A blobPreparer compresses one write's blobs, and uploads the large ones.
type blobPreparer struct {
	store  *cas.Store
	cache  bool
	inline int
	large  []*storedBlob
}

func (s *Store) newBlobPreparer() blobPreparer {
	return blobPreparer{store: s.blobs, cache: s.outbox.length.Load() < floodWrites}
}

func (p *blobPreparer) add(blob cas.Blob, into *storedBlob) {
	if p.cache {
		p.store.Remember(blob)
	}
	*into = storedBlob{cas.Ref{Hash: blob.Hash(), Size: uint32(blob.Size())}, blob.Frame()}
	if size := len(into.Frame); size < minLooseFrame && p.inline+size <= maxInlineBytes {
		p.inline += size
	} else {
		p.large = append(p.large, into)
	}
}

func (p *blobPreparer) upload(ctx context.Context) error {
	if len(p.large) == 0 {
		return nil
	}
	store := p.store
	group, uploads := errgroup.WithContext(ctx)
	group.SetLimit(parallelUploads)
	for _, blob := range p.large {
		group.Go(func() (err error) {
			blob.At, err = store.PutLoose(uploads, blob.Ref, blob.Frame)
			blob.Frame = nil
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return fmt.Errorf("%w; the write was not stored", err)
	}
	return nil
}

func checkLen(what string, length, limit int) error {
	if length > limit {
		return fmt.Errorf("%w: the %s has %d bytes, and the limit is %d", ErrTooLarge, what, length, limit)
	}
	return nil
}

func checkType(id string) error {
	if len(id) > MaxTypeLen {
		return fmt.Errorf("%w: the type id has %d bytes, and the limit is %d", ErrInvalid, len(id), MaxTypeLen)
	}
	if !utf8.ValidString(id) {
		return fmt.Errorf("%w: the type id is not UTF-8", ErrInvalid)
	}
	return nil
}
