package tcpserver

import (
	"context"
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

// A viewAnswer is an answer that reads the store.
type viewAnswer func(ctx context.Context, w *worker, view *turnlog.View) error

// queryView answers a read from a view that is taken when its turn has come.
func (w *worker) queryView(req *request, s scope, answer viewAnswer) {
	w.query(req, s, func(ctx context.Context, w *worker) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		view, err := w.server.Store.View(ctx)
		if err != nil {
			return err
		}
		return answer(ctx, w, view)
	})
}

func (w *worker) getHead(req *request, body []byte) error {
	var id wire.ID
	if err := id.Decode(body); err != nil {
		return err
	}
	w.queryView(req, scope(id), func(ctx context.Context, w *worker, view *turnlog.View) error {
		head, err := view.Head(ctx, turnlog.ContextID(id))
		if err == nil {
			replyTo(w, req, wireHead(head))
		}
		return err
	})
	return nil
}

func (w *worker) getBlob(req *request, body []byte) error {
	var hash wire.Hash
	if err := hash.Decode(body); err != nil {
		return err
	}
	w.queryView(req, anyContext, func(ctx context.Context, w *worker, view *turnlog.View) error {
		ref, err := view.FindBlob(ctx, cas.Hash(hash))
		if err != nil {
			return err
		}
		return w.withMemory(ctx, int(ref.Size), func() error {
			data, err := view.Blob(ctx, ref.Hash)
			if err != nil {
				return err
			}
			out := w.beginFrame(req.reply(req.Type, 0), wire.CountLen+int64(len(data)))
			out.scratch = wire.Blob(data).EncodePrefix(out.scratch)
			out.attach(data)
			out.end()
			return nil
		})
	})
	return nil
}

func (w *worker) getLast(req *request, body []byte) error {
	var m wire.GetLast
	if err := m.Decode(body); err != nil {
		return err
	}
	w.queryBefore(req, wire.GetBefore{Context: m.Context, Limit: m.Limit, Payloads: m.Payloads})
	return nil
}

func (w *worker) getBefore(req *request, body []byte) error {
	var m wire.GetBefore
	if err := m.Decode(body); err != nil {
		return err
	}
	w.queryBefore(req, m)
	return nil
}

func (w *worker) queryBefore(req *request, m wire.GetBefore) {
	w.queryView(req, scope(m.Context), func(ctx context.Context, w *worker, view *turnlog.View) error {
		chain, err := findChain(ctx, view, m.Context, m.Before)
		if err != nil {
			return err
		}
		end := chain.Len()
		if m.Before != 0 {
			end--
		}
		count := clip(m.Limit, end)
		return w.replyTurns(ctx, newTurnReply(req, view, m.Payloads), span{chain, end - count, count})
	})
}

func (w *worker) getAfter(req *request, body []byte) error {
	var m wire.GetAfter
	if err := m.Decode(body); err != nil {
		return err
	}
	w.queryView(req, scope(m.Context), func(ctx context.Context, w *worker, view *turnlog.View) error {
		chain, err := view.Chain(ctx, turnlog.ContextID(m.Context))
		if err != nil {
			return err
		}
		from, held, err := chain.DepthAfter(ctx, turnlog.TurnID(m.After))
		if err == nil && !held {
			err = fmt.Errorf("%w: turn %d is not on the context's chain, whose head is turn %d; read it again from the start", turnlog.ErrConflict, m.After, chain.Tip())
		}
		if err != nil {
			return err
		}
		return w.replyTurns(ctx, newTurnReply(req, view, m.Payloads), span{chain, from, clip(m.Limit, chain.Len()-from)})
	})
	return nil
}

func (w *worker) getRange(req *request, body []byte) error {
	var m wire.GetRange
	if err := m.Decode(body); err != nil {
		return err
	}
	w.queryView(req, scope(m.Context), func(ctx context.Context, w *worker, view *turnlog.View) error {
		chain, err := findChain(ctx, view, m.Context, m.Tip)
		if err != nil {
			return err
		}
		from := clip(m.From, chain.Len())
		return w.replyTurns(ctx, newTurnReply(req, view, m.Payloads), span{chain, from, clip(m.Limit, chain.Len()-from)})
	})
	return nil
}

// findChain returns the chain that ends at tip, or at the context's head if tip is 0.
func findChain(ctx context.Context, view *turnlog.View, contextID, tip uint64) (turnlog.Chain, error) {
	if tip != 0 {
		return view.ChainTo(ctx, turnlog.TurnID(tip))
	}
	return view.Chain(ctx, turnlog.ContextID(contextID))
}

func clip(n uint32, limit int) int { return int(min(int64(n), int64(limit))) }
