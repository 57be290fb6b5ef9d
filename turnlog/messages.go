package turnlog

import "github.com/cxstore/cxstore/internal/codec"

// A messageKind says what a message on a link is. Frontends of different
// releases meet during an upgrade, so kinds are only ever added, and one that is
// unknown is skipped.
type messageKind byte

const (
	messageHeartbeat messageKind = iota // either way: heartbeat
	messageHello                        // from a follower, first: hello
	messageWelcome                      // the answer, once the sequencer has recovered: welcome
	messageRequest                      // from a follower: request
	messageSegment                      // from the sequencer: a committed segment, as stored
	messageManifest                     // from the sequencer: a new manifest, as stored
	messageBarrier                      // from a follower, and back once the lease is held: empty
	messageStatus                       // from a follower: empty; back: Status as JSON
	messageRoster                       // either way: roster
	messageChunk                        // either way: Chunk
)

// A hello asks to follow the sequencer that the manifest names.
type hello struct {
	Epoch     uint64
	Sequencer instanceID
	Follower  instanceID
	Addr      string
}

func (h *hello) code(c *codec.Coder) {
	codec.Uint(c, &h.Epoch)
	codec.Uint(c, &h.Sequencer)
	codec.Uint(c, &h.Follower)
	c.String(&h.Addr)
}

// A welcome starts the stream of segments after Position.
type welcome struct {
	Position uint64
	// Fence is the last slot that can answer a request from an earlier link.
	Fence    uint64
	Manifest []byte
	Census   census
}

func (w *welcome) code(c *codec.Coder) {
	codec.Uint(c, &w.Position)
	codec.Uint(c, &w.Fence)
	c.Bytes(&w.Manifest)
	codec.List(c, (*[]roster)(&w.Census), (*roster).code)
}

type heartbeat struct {
	Position uint64
	// Watched says that the frontend has watchers, and Leaving that it is stopping.
	Watched, Leaving bool
}

func (h *heartbeat) code(c *codec.Coder) {
	codec.Uint(c, &h.Position)
	c.Bool(&h.Watched)
	c.Bool(&h.Leaving)
}

func (s *Store) heartbeat() []byte {
	return codec.Encode((&heartbeat{s.replica.state().position, s.watchers.any(), s.leftAt.Load() != nil}).code)
}

// A roster changes the list of one frontend's clients.
type roster struct {
	Frontend instanceID
	// Whole says that clients who are not in Present have gone.
	Whole   bool
	Present []Client
	Gone    []SessionID
}

func (r *roster) code(c *codec.Coder) {
	codec.Uint(c, &r.Frontend)
	c.Bool(&r.Whole)
	codec.List(c, &r.Present, func(client *Client, c *codec.Coder) {
		codec.Uint(c, &client.Session)
		c.String(&client.Tag)
		c.String(&client.Addr)
		codeTime(c, &client.Connected)
		codec.List(c, &client.Contexts, func(id *ContextID, c *codec.Coder) { codec.Uint(c, id) })
	})
	codec.List(c, &r.Gone, func(id *SessionID, c *codec.Coder) { codec.Uint(c, id) })
}

// A census is the whole roster of every frontend that has clients.
type census []roster

func (k *Chunk) code(c *codec.Coder) {
	codec.Uint(c, &k.Context)
	codec.Uint(c, &k.Stream)
	codec.Uint(c, &k.Offset)
	c.String(&k.Type)
	c.Bytes(&k.Data)
	codec.Uint(c, &k.End)
	codec.Uint(c, &k.Turn)
}
