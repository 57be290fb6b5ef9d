package rules

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

type commitOperation struct {
	Key []byte
	// Digest is set if Key is.
	Digest  cas.Hash
	Tag     string
	Session model.SessionID
	Steps   []preparedStep
	By      string
}

type preparedStep struct {
	Context   model.ContextID
	Name      string
	IfVersion *uint64
	Head      *model.TurnID
	Turns     []preparedTurn
	// Metadata is the first turn's, in case it is the context's first too.
	Metadata        []byte
	Set             model.Change
	Discard, Delete bool
}

func prepareCommit(w *model.Commit, session model.SessionID, blobs *blobPreparer) (Operation, error) {
	if err := checkCommit(w); err != nil {
		return nil, err
	}
	blobs.packs = true
	o := &commitOperation{Key: bytes.Clone(w.Key), Tag: w.Tag, Session: session, Steps: make([]preparedStep, len(w.Steps)), By: w.By}
	for i, s := range w.Steps {
		o.Steps[i] = preparedStep{
			Context: s.Context, Name: s.Name, IfVersion: clone(s.IfVersion), Head: clone(s.Head), Set: cloneChange(s.Set),
			Discard: s.Discard, Delete: s.Delete,
		}
		o.Steps[i].Turns, o.Steps[i].Metadata = prepareTurns(s.Turns, blobs)
	}
	if len(o.Key) > 0 {
		o.Digest = o.digest()
	}
	if size := o.size() - blobs.frameBytes; size > maxCommitRecords {
		return nil, fmt.Errorf("%w: the commit has %d bytes of types, titles, labels and attributes, and the limit is %d", model.ErrTooLarge, size, maxCommitRecords)
	}
	return o, nil
}

func clone[T any](p *T) *T {
	if p == nil {
		return nil
	}
	return new(*p)
}

func cloneChange(c model.Change) model.Change {
	c.Name, c.Title, c.Attributes, c.Unlisted = clone(c.Name), clone(c.Title), bytes.Clone(c.Attributes), clone(c.Unlisted)
	if c.TTL = clone(c.TTL); c.Labels != nil {
		c.Labels = new(slices.Clone(*c.Labels))
	}
	return c
}

// digest covers what the writer said, and not how this frontend compressed it.
func (o *commitOperation) digest() cas.Hash {
	c := codec.Encoder(nil)
	for _, s := range o.Steps {
		s.Turns, s.Metadata = slices.Clone(s.Turns), nil
		for i := range s.Turns {
			s.Turns[i].Payload = storedBlob{Ref: cas.Ref{Hash: s.Turns[i].Payload.Hash}}
		}
		s.code(&c)
	}
	return cas.Sum(c.Data())
}

func (o *commitOperation) size() int {
	size := len(o.Key) + len(o.Tag)
	for i := range o.Steps {
		s := &o.Steps[i]
		size += 128 + len(s.Name) + len(s.Metadata) + sizeOfTurns(s.Turns) + sizeOfChange(&s.Set)
	}
	return size
}

func sizeOfChange(c *model.Change) int {
	size := len(c.Attributes)
	for _, text := range []*string{c.Name, c.Title} {
		if text != nil {
			size += len(*text)
		}
	}
	if c.Labels != nil {
		size += sizeOfLabels(*c.Labels)
	}
	return size
}

func sizeOfLabels(labels []string) (size int) {
	for _, label := range labels {
		size += len(label)
	}
	return size
}

func (o *commitOperation) code(c *codec.Coder) {
	c.Bytes(&o.Key)
	c.Fixed(o.Digest[:])
	c.String(&o.Tag)
	codec.Uint(c, &o.Session)
	codec.List(c, &o.Steps, (*preparedStep).code)
	c.String(&o.By)
}

func (s *preparedStep) code(c *codec.Coder) {
	codec.Uint(c, &s.Context)
	c.String(&s.Name)
	if codec.Optional(c, &s.IfVersion) {
		codec.Uint(c, s.IfVersion)
	}
	if codec.Optional(c, &s.Head) {
		codec.Uint(c, s.Head)
	}
	codec.List(c, &s.Turns, func(t *preparedTurn, c *codec.Coder) {
		if t.code(c); codec.Optional(c, &t.Time) {
			c.Time(t.Time)
		}
	})
	c.Bytes(&s.Metadata)
	codeChange(&s.Set, c)
	c.Bool(&s.Discard)
	c.Bool(&s.Delete)
}

func codeChange(change *model.Change, c *codec.Coder) {
	for _, text := range []**string{&change.Name, &change.Title} {
		if codec.Optional(c, text) {
			c.String(*text)
		}
	}
	if codec.Optional(c, &change.Labels) {
		codec.List(c, change.Labels, func(label *string, c *codec.Coder) { c.String(label) })
	}
	c.Bytes(&change.Attributes)
	if codec.Optional(c, &change.Unlisted) {
		c.Bool(change.Unlisted)
	}
	if codec.Optional(c, &change.TTL) {
		codec.Uint(c, change.TTL)
	}
}
