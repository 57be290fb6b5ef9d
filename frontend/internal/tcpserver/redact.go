package tcpserver

import (
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

func (w *worker) redact(req *request, body []byte) error {
	var m wire.Redact
	err := m.Decode(body)
	if err != nil {
		return err
	}
	write := turnlog.Redact{Turn: turnlog.TurnID(m.Turn), Everywhere: m.Everywhere, By: w.grant.ID()}
	if m.Replacement != nil {
		if err := w.holdWrite(req, inflatedSize(m.Replacement)); err != nil {
			return err
		}
		write.Replacement = new(turnlog.NewTurn)
		if *write.Replacement, err = req.newCheckedTurn(&wire.NewTurn{Content: *m.Replacement}); err != nil {
			return err
		}
	}
	w.submit(req, anyContext, write, ackRedact)
	return nil
}

func ackRedact(w *worker, req *request, result turnlog.Result, err error) {
	if err == nil {
		replyTo(w, req, wire.Redacted{Repeated: result.Repeated, Hash: wire.Hash(result.Turns[0].Hash)})
	}
}
