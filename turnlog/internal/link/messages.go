package link

import (
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// A Kind says what a message on a link is. Frontends of different
// releases meet during an upgrade, so kinds are only ever added, and one that is
// unknown is skipped. The body of a kind never changes.
type Kind byte

// The kinds, and their bodies.
const (
	KindHeartbeat Kind = iota // either way: Heartbeat
	KindHello                 // from a follower, first: Hello
	KindWelcome               // the answer, once the sequencer has recovered: Welcome
	KindRequest               // from a follower: rules.Request
	KindSegment               // from the sequencer: a committed segment, as stored
	KindManifest              // from the sequencer: a new manifest, as stored
	KindBarrier               // from a follower, and back once the lease is held: empty
	KindStatus                // from a follower: empty; back: Status as JSON
	KindRoster                // either way: Roster
	KindChunk                 // either way: Chunk
	KindAbilities             // either way, just after the hello and before the welcome: format.Level as JSON
	KindUpgrade               // from a follower, to its own level: empty; back: why not, or empty
	KindPurge                 // from a follower: empty; back, when it has ended: its outcome as JSON
)

// A Hello asks to follow the sequencer that the manifest names.
type Hello struct {
	Epoch     uint64
	Sequencer model.InstanceID
	Follower  model.InstanceID
	Addr      string
}

// Code encodes or decodes it.
func (h *Hello) Code(c *codec.Coder) {
	codec.Uint(c, &h.Epoch)
	codec.Uint(c, &h.Sequencer)
	codec.Uint(c, &h.Follower)
	c.String(&h.Addr)
}

// A Welcome starts the stream of segments after Position.
type Welcome struct {
	Position uint64
	// Fence is the last slot that can answer a request from an earlier link.
	Fence    uint64
	Manifest []byte
	Census   Census
}

// Code encodes or decodes it.
func (w *Welcome) Code(c *codec.Coder) {
	codec.Uint(c, &w.Position)
	codec.Uint(c, &w.Fence)
	c.Bytes(&w.Manifest)
	codec.List(c, (*[]Roster)(&w.Census), (*Roster).Code)
}

// A Heartbeat says that a frontend is alive, and how far it has come.
type Heartbeat struct {
	Position uint64
	// Watched says that the frontend has watchers, and Leaving that it is stopping.
	Watched, Leaving bool
}

// Code encodes or decodes it.
func (h *Heartbeat) Code(c *codec.Coder) {
	codec.Uint(c, &h.Position)
	c.Bool(&h.Watched)
	c.Bool(&h.Leaving)
}

// A Roster changes the list of one frontend's clients.
type Roster struct {
	Frontend model.InstanceID
	// Whole says that clients who are not in Present have gone.
	Whole   bool
	Present []model.Client
	Gone    []model.SessionID
}

// Code encodes or decodes it.
func (r *Roster) Code(c *codec.Coder) {
	codec.Uint(c, &r.Frontend)
	c.Bool(&r.Whole)
	codec.List(c, &r.Present, func(client *model.Client, c *codec.Coder) {
		codec.Uint(c, &client.Session)
		c.String(&client.Tag)
		c.String(&client.Addr)
		c.Time(&client.Connected)
		codec.List(c, &client.Contexts, func(id *model.ContextID, c *codec.Coder) { codec.Uint(c, id) })
	})
	codec.List(c, &r.Gone, func(id *model.SessionID, c *codec.Coder) { codec.Uint(c, id) })
}

// A Census is the whole roster of every frontend that has clients.
type Census []Roster

// A Chunk is relayed to every frontend.
type Chunk model.Chunk

// Code encodes or decodes it.
func (k *Chunk) Code(c *codec.Coder) {
	codec.Uint(c, &k.Context)
	codec.Uint(c, &k.Stream)
	codec.Uint(c, &k.Offset)
	c.String(&k.Type)
	c.Bytes(&k.Data)
	codec.Uint(c, &k.End)
	codec.Uint(c, &k.Turn)
}
