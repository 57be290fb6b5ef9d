package httpapi

import (
	"cmp"
	"net/http"

	"github.com/cxstore/cxstore/frontend/internal/activity"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/turnlog"
)

// An eventStream writes server-sent events. JSON escapes line ends, so no text
// of a client's can pass for an event.
type eventStream struct {
	out     *reply
	control *http.ResponseController
	chunks  bool
}

func (s eventStream) begin(name string) *reply {
	s.out.Literal("event: " + name + "\ndata: ")
	s.out.open("{")
	return s.out
}

func (s eventStream) end() { s.out.close("}\n\n") }

func (s eventStream) flush() error {
	if err := s.out.flush(); err != nil {
		return err
	}
	return s.control.Flush()
}

func (s eventStream) event(event *turnlog.Event) {
	switch event.Kind {
	case turnlog.ContextCreated:
		s.contextCreated(event.Context)
	case turnlog.TurnAppended:
		s.turnAppended(event.Turn)
	case turnlog.MetadataSet:
		s.metadataSet(event.Context)
	case turnlog.ContextChanged:
		s.contextChanged(event.Context)
	case turnlog.HeadMoved:
		writeHead(s.begin("head_moved"), *event.Head)
		s.end()
	case turnlog.Deleted:
		s.deleted(event.Deletion)
	case turnlog.ClientConnected:
		s.client("client_connected", event.Client)
		s.end()
	case turnlog.ClientDisconnected:
		s.clientDisconnected(event.Client)
	case turnlog.ChunkRelayed:
		if s.chunks {
			s.chunk(event.Chunk)
		}
	}
}

func (s eventStream) contextCreated(c *turnlog.Context) {
	out := s.begin("context_created")
	out.key("context_id").id(uint64(c.ID))
	if c.Session == 0 {
		out.key("session_id").text("http")
		out.key("client_tag").text(cmp.Or(c.Tag, "http"))
	} else {
		out.key("session_id").id(uint64(c.Session))
		out.key("client_tag").text(c.Tag)
	}
	out.key("created_at").unixMS(c.Created)
	if c.Name != "" {
		out.key("name").text(c.Name)
	}
	s.end()
}

func (s eventStream) contextChanged(c *turnlog.Context) {
	out := s.begin("context_updated")
	out.key("context_id").id(uint64(c.ID))
	out.key("version").number(c.Version)
	writeDescription(out, c)
	writeOwnFields(out, c)
	s.end()
}

func (s eventStream) turnAppended(turn *turnlog.Turn) {
	out := s.begin("turn_appended")
	out.key("context_id").id(uint64(turn.Context))
	out.key("turn_id").id(uint64(turn.ID))
	out.key("parent_turn_id").id(uint64(turn.Parent))
	out.key("depth").number(uint64(turn.Depth))
	out.key("declared_type_id").text(turn.Type)
	out.key("declared_type_version").number(uint64(turn.TypeVersion))
	s.end()
}

func (s eventStream) metadataSet(c *turnlog.Context) {
	out := s.begin("context_metadata_updated")
	out.key("context_id").id(uint64(c.ID))
	out.key("has_provenance").flag(msgpack.Record(c.Metadata).Value(ctxmeta.Provenance).Kind == msgpack.Map)
	writeDescription(out, c)
	s.end()
	if c.Parent == 0 {
		return
	}
	s.begin("context_linked")
	out.key("child_context_id").id(uint64(c.ID))
	out.key("parent_context_id").id(uint64(c.Parent))
	if root := ctxmeta.Root(c.Metadata, uint64(c.Parent)); root != 0 {
		out.key("root_context_id").id(root)
	}
	if reason, ok := spawnReason(c); ok {
		out.key("spawn_reason").Text(reason)
	}
	s.end()
}

var deletionEvents = map[turnlog.DeletionKind]string{
	turnlog.ContextDeleted: "context_deleted", turnlog.ContextsExpired: "context_deleted", turnlog.TurnsDiscarded: "turns_discarded",
}

// deleted leaves out who asked, since every reader gets these.
func (s eventStream) deleted(deletion *turnlog.Deletion) {
	finish := func() {
		writeDeletedTurns(s.out, deletion)
		s.out.key("deletion_id").id(deletion.ID)
		s.out.key("kind").text(deletion.Kind.String())
		s.end()
	}
	if deletion.Kind == turnlog.TurnRedacted {
		s.begin("turn_redacted")
		finish()
	} else if name, told := deletionEvents[deletion.Kind]; told {
		for _, c := range deletion.Contexts {
			s.begin(name).key("context_id").id(uint64(c.ID))
			finish()
		}
	}
}

// client begins an event about a client.
func (s eventStream) client(name string, client *turnlog.Client) *reply {
	out := s.begin(name)
	out.key("session_id").id(uint64(client.Session))
	out.key("client_tag").text(client.Tag)
	return out
}

func (s eventStream) clientDisconnected(client *turnlog.Client) {
	out := s.client("client_disconnected", client)
	out.key("contexts").open("[")
	for _, id := range client.Contexts {
		out.next().id(uint64(id))
	}
	out.close("]")
	s.end()
}

var chunkStates = map[turnlog.ChunkEnd]string{
	turnlog.ChunkMore: "more", turnlog.ChunkCommitted: "committed", turnlog.ChunkAbandoned: "abandoned",
}

func (s eventStream) chunk(chunk *turnlog.Chunk) {
	out := s.begin("turn_chunk")
	out.key("context_id").id(uint64(chunk.Context))
	out.key("stream_id").id(chunk.Stream)
	out.key("offset").number(uint64(chunk.Offset))
	out.key("declared_type_id").text(chunk.Type)
	out.key("data_base64").Bytes(chunk.Data, msgpack.Base64)
	out.key("state").text(chunkStates[chunk.End])
	if chunk.Turn != 0 {
		out.key("turn_id").id(uint64(chunk.Turn))
	}
	s.end()
}

func (s eventStream) failure(failure activity.Failure) {
	out := s.begin("error_occurred")
	out.key("timestamp_ms").number(uint64(failure.UnixMilli))
	out.key("kind").text(string(failure.Kind))
	out.key("status_code").number(uint64(failure.Status))
	out.key("message").text(failure.Message)
	out.key("path").text(failure.Path)
	s.end()
}

func (s eventStream) dropped(cause error) {
	s.begin("dropped").key("message").text(cause.Error())
	s.end()
}
