package turnlog

import (
	"fmt"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

// A place is where a turn lies. A branch is a run of turns that one context
// appended, each to the last, and is named after its first turn. A branch's
// turns are neighbours in every table, so reading them is one range read.
type place struct {
	Context ContextID
	Branch  TurnID
	Start   uint32 // the depth of the branch's first turn
	Depth   uint32
}

func (p *place) code(c *codec.Coder) {
	codec.Uint(c, &p.Context)
	codec.Uint(c, &p.Branch)
	codec.Uint(c, &p.Start)
	codec.Uint(c, &p.Depth)
}

// A forkRecord joins a branch that does not start at depth 0 to its ancestors.
// Jump is a skew-binary skip pointer (Myers, 1983), which reaches any ancestor
// in a number of steps that is logarithmic in the branches between.
type forkRecord struct {
	Parent, Jump     place  // the chain's last turns in those branches
	Level, JumpLevel uint32 // how many branches lie above this one, and Jump's
}

func (f *forkRecord) code(c *codec.Coder) {
	f.Parent.code(c)
	f.Jump.code(c)
	codec.Uint(c, &f.Level)
	codec.Uint(c, &f.JumpLevel)
}

// A headRecord is the part of a context that each append rewrites.
type headRecord struct {
	Turn     TurnID
	At       place
	Active   int64 // in Unix microseconds; it rises with each append
	Appended bool
	// OwnsTip says that Turn ends a branch of this context, which may go on.
	OwnsTip bool
	// Hidden marks a context that an import has not finished.
	Hidden bool
}

func (h *headRecord) code(c *codec.Coder) {
	codec.Uint(c, &h.Turn)
	h.At.code(c)
	codec.Uint(c, &h.Active)
	c.Bool(&h.Appended)
	c.Bool(&h.OwnsTip)
	c.Bool(&h.Hidden)
}

func (h *headRecord) head(id ContextID) Head { return Head{id, h.Turn, h.At.Depth} }

// fill sets the fields of a context that its head gives.
func (h *headRecord) fill(id ContextID, context *Context) {
	context.ID, context.Head, context.Depth = id, h.Turn, h.At.Depth
	context.Active, context.Appended = time.UnixMicro(h.Active), h.Appended
}

// codeOrigin codes the part of a context that is settled by its first turn.
func (x *Context) codeOrigin(c *codec.Coder) {
	codec.Uint(c, &x.Base)
	codec.Uint(c, &x.BaseContext)
	c.String(&x.Tag)
	codec.Uint(c, &x.Session)
	codeTime(c, &x.Created)
	c.Bytes(&x.Metadata)
	c.Bool(&x.Inherited)
	codec.Uint(c, &x.Parent)
}

// code leaves out the context and depth, which are in the turn's key.
func (t *Turn) code(c *codec.Coder) {
	codec.Uint(c, &t.ID)
	codec.Uint(c, &t.Parent)
	c.String(&t.Type)
	codec.Uint(c, &t.TypeVersion)
	codec.Uint(c, &t.Encoding)
	codeTime(c, &t.Time)
	c.Fixed(t.Payload.Hash[:])
	(*blobRecord)(&t.Payload).code(c)
}

// decode is on the path of every read, so it allocates nothing.
func (t *Turn) decode(record kv.Record) error {
	t.Context, t.Depth = ContextID(keyNumber(record.Key, 0)), turnKeyDepth(record.Key)
	c := codec.Decoder(record.Value)
	t.code(&c)
	return recordError(record.Key, c.Finish())
}

// A blobRecord leaves out the hash, which is its key.
type blobRecord cas.Ref

func (b *blobRecord) code(c *codec.Coder) {
	codec.Uint(c, &b.Size)
	b.At.Code(c)
}

// A keyRecord is the result of the first append with an idempotency key.
type keyRecord struct {
	Time  int64
	Turns []Placed
}

func (k *keyRecord) code(c *codec.Coder) {
	codec.Uint(c, &k.Time)
	codec.List(c, &k.Turns, (*Placed).code)
}

func (p *Placed) code(c *codec.Coder) {
	codec.Uint(c, &p.ID)
	codec.Uint(c, &p.Parent)
	codec.Uint(c, &p.Depth)
	c.Fixed(p.Hash[:])
}

// An importRecord is the ids reserved for a source, up to the last ones.
type importRecord struct {
	ImportState
	LastTurn    TurnID
	LastContext ContextID
}

func (r *importRecord) code(c *codec.Coder) {
	r.ImportState.code(c)
	codec.Uint(c, &r.LastTurn)
	codec.Uint(c, &r.LastContext)
}

func (s *ImportState) code(c *codec.Coder) {
	codec.Uint(c, &s.TurnShift)
	codec.Uint(c, &s.ContextShift)
	codec.Uint(c, &s.DoneTurn)
}

func (a *AttachRoot) code(c *codec.Coder) {
	codec.Uint(c, &a.Turn)
	c.Fixed(a.Root[:])
}

func (b *Bundle) code(c *codec.Coder) {
	c.String(&b.ID)
	c.Bytes(&b.Body)
}

func (n *Counts) code(c *codec.Coder) {
	for _, count := range []*uint64{&n.Contexts, &n.Turns, &n.Blobs, &n.BlobBytes, &n.StoredBytes} {
		codec.Uint(c, count)
	}
	codec.Uint(c, &n.Bundles)
	codec.Uint(c, &n.LastTurn)
	codec.Uint(c, &n.LastContext)
}

func codeTime(c *codec.Coder, t *time.Time) {
	micros := t.UnixMicro()
	if codec.Uint(c, &micros); c.Decoding() {
		*t = time.UnixMicro(micros)
	}
}

func decodeRecord(key, value []byte, code func(*codec.Coder)) error {
	if value == nil {
		return fmt.Errorf("the store's index lacks record %c %x, which another names: run cxstore verify", key[0], string(key[1:]))
	}
	return recordError(key, codec.Decode(value, code))
}

func recordError(key []byte, err error) error {
	if err != nil {
		return fmt.Errorf("record %c %x: %w", key[0], string(key[1:]), err)
	}
	return nil
}
