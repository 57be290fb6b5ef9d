package tcpserver

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	// A page ends at maxPageContexts, or once they take maxPageMemory.
	maxPageContexts = 1000
	maxPageMemory   = 4 << 20
	// contextOverhead is about what a context costs in memory besides its texts.
	contextOverhead = 256
)

var errPageFull = errors.New("the page is full")

func (w *worker) getContext(req *request, body []byte) error {
	var m wire.Target
	if err := m.Decode(body); err != nil {
		return err
	}
	touched := scope(m.Context)
	if m.Name != "" {
		touched = anyContext
	}
	w.query(req, touched, func(ctx context.Context, w *worker) error {
		view, id, err := w.server.resolve(ctx, m)
		if err != nil {
			return err
		}
		found, err := view.Context(ctx, id)
		if err == nil {
			replyTo(w, req, describe(&found))
		}
		return err
	})
	return nil
}

func (s *Server) resolve(ctx context.Context, target wire.Target) (*turnlog.View, turnlog.ContextID, error) {
	if len(target.Name) > turnlog.MaxNameLen {
		return nil, 0, fmt.Errorf("%w: the name has %d bytes, and the limit is %d", turnlog.ErrInvalid, len(target.Name), turnlog.MaxNameLen)
	}
	if target.Name != "" {
		return s.Store.Resolve(ctx, target.Name)
	}
	view, err := s.Store.View(ctx)
	return view, turnlog.ContextID(target.Context), err
}

var orders = [...]turnlog.Order{wire.ByActivity: turnlog.ByActivity, wire.ByName: turnlog.ByName, wire.ByID: turnlog.ByID}

func (w *worker) list(req *request, body []byte) error {
	var m wire.List
	if err := m.Decode(body); err != nil {
		return err
	}
	// The query is kept, and then compiled, until the answer.
	w.flush() // there may be a wait
	if err := req.take(w.conn, 2*len(body)-req.held, 0); err != nil {
		return err
	}
	listing := turnlog.Listing{
		Order: orders[m.Order], Tag: m.Tag, Prefix: m.Prefix, Where: m.Where, Unlisted: m.Unlisted, IsLive: w.server.Store.IsLive,
		After: m.After, Limit: clip(m.Limit, maxPageContexts), Count: m.Count,
	}
	w.queryView(req, anyContext, func(ctx context.Context, w *worker, view *turnlog.View) error {
		page, err := w.readPage(ctx, view, listing)
		if err == nil {
			replyTo(w, req, page)
		}
		return err
	})
	return nil
}

// readPage lists no more than fits. Only a listing that reaches its limit gives
// a cursor, so one that has to stop short is made again with a lower limit.
func (w *worker) readPage(ctx context.Context, view *turnlog.View, listing turnlog.Listing) (wire.Page, error) {
	var contexts []wire.Description
	held := 0
	page, err := view.List(ctx, listing, func(x *turnlog.Context) error {
		if held >= maxPageMemory {
			return errPageFull
		}
		described := describe(x)
		size := 2*sizeOfContext(x) + labelOverhead*len(described.Labels) // as a value, and then encoded
		if err := w.reserve(ctx, size); err != nil {
			return err
		}
		contexts, held = append(contexts, described), held+size
		return nil
	})
	if errors.Is(err, errPageFull) {
		w.unreserve(held)
		listing.Limit = len(contexts)
		return w.readPage(ctx, view, listing)
	}
	return wire.Page{Total: uint64(page.Total), Next: page.Next, Contexts: contexts}, err
}

func sizeOfContext(x *turnlog.Context) int {
	return contextOverhead + len(x.Name) + len(x.Tag) + len(x.Metadata) + len(x.Attributes)
}

// describe returns a description that shares no memory with x.
func describe(x *turnlog.Context) wire.Description {
	metadata := msgpack.Record(x.Metadata)
	title, _ := metadata.Text(ctxmeta.Title)
	described := wire.Description{
		Head:    wire.Head{Context: uint64(x.ID), Turn: uint64(x.Head), Depth: x.Depth},
		Version: x.Version, Base: uint64(x.Base), CreatedMilli: x.Created.UnixMilli(), ActiveMilli: x.Active.UnixMilli(), Unlisted: x.Unlisted,
		Name: x.Name, Tag: string(ctxmeta.Tag(x.Metadata, x.Tag)), Title: string(title), Attributes: bytes.Clone(x.Attributes), TTL: x.TTL,
	}
	if labels, ok := metadata.Texts(ctxmeta.Labels); ok {
		for label := range labels.All {
			described.Labels = append(described.Labels, string(label))
		}
	}
	return described
}
