package tcpserver

import (
	"bytes"
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

// writeOverhead is about what a write in flight costs besides its bytes.
const writeOverhead = 512

func (w *worker) create(req *request, body []byte) error {
	var base wire.ID
	if err := base.Decode(body); err != nil {
		return err
	}
	// Ids count up, so a client can name the new context before it has the reply.
	w.submit(req, anyContext, turnlog.CreateContext{Base: turnlog.TurnID(base), Tag: w.tag}, ackCreate)
	return nil
}

func ackCreate(w *worker, req *request, result turnlog.Result, err error) {
	if err == nil {
		replyTo(w, req, wireHead(result.Head))
	}
}

func wireHead(head turnlog.Head) wire.Head {
	return wire.Head{Context: uint64(head.Context), Turn: uint64(head.Turn), Depth: head.Depth}
}

func (w *worker) appendTurn(req *request, body []byte) error {
	m := &w.decoded
	defer func() { m.Payload, m.Key = nil, nil }()
	if err := m.Decode(body, req.Flags); err != nil {
		return err
	}
	return w.submitTurn(req, m, ackTurn)
}

func (w *worker) submitTurn(req *request, m *wire.AppendTurn, ack ack) error {
	turns, err := w.newTurns(req, m.NewTurn)
	if err != nil {
		return err
	}
	write := turnlog.Append{Context: turnlog.ContextID(m.Context), Parent: turnlog.TurnID(m.Parent), Turns: turns, Key: bytes.Clone(m.Key)}
	w.submit(req, scope(m.Context), write, ack)
	return nil
}

func ackTurn(w *worker, req *request, result turnlog.Result, err error) {
	if err == nil {
		turn := result.Turns[0]
		replyTo(w, req, wire.Appended{Context: uint64(result.Head.Context), Turn: uint64(turn.ID), Depth: turn.Depth, Hash: wire.Hash(turn.Hash)})
	}
}

func (w *worker) appendBatch(req *request, body []byte) error {
	var m wire.Batch
	if err := m.Decode(body); err != nil {
		return err
	}
	turns, err := w.newTurns(req, m.Turns...)
	if err != nil {
		return err
	}
	w.submit(req, scope(m.Context), turnlog.Append{
		Context: turnlog.ContextID(m.Context), Parent: turnlog.TurnID(m.Parent), Turns: turns, Key: bytes.Clone(m.Key),
		CheckHead: m.CheckHead, ExpectedHead: turnlog.TurnID(m.ExpectedHead),
	}, ackBatch)
	return nil
}

func ackBatch(w *worker, req *request, result turnlog.Result, err error) {
	if err == nil {
		replyTo(w, req, wire.BatchAppended{Context: uint64(result.Head.Context), Repeated: result.Repeated, Turns: wirePlaces(result.Turns)})
	}
}

func wirePlaces(turns []turnlog.Placed) []wire.Placed {
	placed := make([]wire.Placed, len(turns))
	for i, turn := range turns {
		placed[i] = wire.Placed{ID: uint64(turn.ID), Parent: uint64(turn.Parent), Depth: turn.Depth, Hash: wire.Hash(turn.Hash)}
	}
	return placed
}

func (w *worker) putBlob(req *request, body []byte) error {
	var m wire.PutBlob
	if err := m.Decode(body); err != nil {
		return err
	}
	if err := w.holdWrite(req, 0); err != nil {
		return err
	}
	blob, hash := cas.NewBlob(req.keep(m.Data)), m.Hash
	if err := checkHash(blob, hash); err != nil {
		return err
	}
	w.submit(req, noContext, turnlog.PutBlob{Blob: blob}, func(w *worker, req *request, result turnlog.Result, err error) {
		if err == nil {
			replyTo(w, req, wire.BlobStored{Hash: hash, New: !result.Repeated})
		}
	})
	return nil
}

func (w *worker) attachFS(req *request, body []byte) error {
	var m wire.AttachFS
	if err := m.Decode(body); err != nil {
		return err
	}
	write := turnlog.AttachRoot{Turn: turnlog.TurnID(m.Turn), Root: cas.Hash(m.Root)}
	w.submit(req, noContext, write, func(w *worker, req *request, _ turnlog.Result, err error) {
		if err == nil {
			replyTo(w, req, m)
		}
	})
	return nil
}

// newTurns checks the turns of a request, and copies them out of its body.
func (w *worker) newTurns(req *request, sent ...wire.NewTurn) ([]turnlog.NewTurn, error) {
	inflated := 0
	for i := range sent {
		inflated += inflatedSize(&sent[i].Content)
	}
	if err := w.holdWrite(req, inflated); err != nil {
		return nil, err
	}
	turns := make([]turnlog.NewTurn, len(sent))
	for i := range sent {
		var err error
		if turns[i], err = req.newTurn(&sent[i]); err != nil {
			return nil, err
		}
	}
	req.checkMetadata(turns)
	return turns, nil
}

// inflatedSize returns the memory that a payload needs besides the request's body.
func inflatedSize(content *wire.Content) int {
	if content.Compression == wire.CompressionZstd {
		return int(content.Size)
	}
	return 0
}

func (r *request) newTurn(sent *wire.NewTurn) (turnlog.NewTurn, error) {
	payload, err := r.payload(&sent.Content)
	return turnlog.NewTurn{Type: sent.Type, TypeVersion: sent.TypeVersion, Encoding: sent.Encoding, Payload: payload, Root: (*cas.Hash)(sent.Root)}, err
}

// checkMetadata looks at the first of a run of turns, since only that can describe a context.
func (r *request) checkMetadata(turns []turnlog.NewTurn) {
	if len(turns) > 0 && r.clipped == "" {
		r.clipped = ctxmeta.Warning(turns[0].Payload.Bytes())
	}
}

// holdWrite takes the memory that a write keeps until its answer: its body, what
// that inflates to, and the zstd copy for the store, which is no longer than the body.
func (w *worker) holdWrite(req *request, inflated int) error {
	w.flush() // there may be a wait
	return req.take(w.conn, writeOverhead+2*int(req.Len)+inflated-req.held, 0)
}

func (r *request) payload(content *wire.Content) (blob cas.Blob, err error) {
	switch size := int(content.Size); {
	case content.Compression == wire.CompressionZstd:
		blob, err = cas.Inflate(content.Payload, size)
	case len(content.Payload) != size:
		err = fmt.Errorf("%w: uncompressed_len is %d, and the payload has %d bytes", cas.ErrWrongSize, size, len(content.Payload))
	default:
		blob = cas.NewBlob(r.keep(content.Payload))
	}
	if err != nil {
		return blob, err
	}
	return blob, checkHash(blob, content.Hash)
}

// keep returns a part of the body for the store to keep. It is a copy, unless the
// body has its own memory and holds little else.
func (r *request) keep(part []byte) []byte {
	if r.ownsBody && len(part) >= int(r.Len-r.Len/16) {
		return part
	}
	return bytes.Clone(part)
}

func checkHash(blob cas.Blob, claimed wire.Hash) error {
	actual, expected := blob.Hash(), cas.Hash(claimed)
	if actual == expected {
		return nil
	}
	return &wire.Error{
		Status: 409, Code: "HASH_MISMATCH", Message: "the content hash is not the BLAKE3-256 of the uncompressed payload",
		Details: map[string]any{"expected": expected.String(), "actual": actual.String()},
	}
}
