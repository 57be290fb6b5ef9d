package transcript

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/printable"
)

type turnJSON struct {
	Event       string           `json:"event"`
	Context     client.ContextID `json:"context_id"`
	ID          client.TurnID    `json:"turn_id"`
	Parent      client.TurnID    `json:"parent_turn_id"`
	Depth       int              `json:"depth"`
	Time        time.Time        `json:"time,omitzero"`
	Type        string           `json:"type_id"`
	TypeVersion uint32           `json:"type_version"`
	Encoding    uint32           `json:"encoding"`
	Size        int              `json:"size"`
	Hash        string           `json:"content_hash"`
	Redacted    bool             `json:"redacted,omitempty"`
	Role        string           `json:"role,omitempty"`
	Text        string           `json:"text,omitempty"`
	Data        json.RawMessage  `json:"data,omitempty"`
	Payload     []byte           `json:"payload_base64,omitempty"`
}

// EventJSON returns an event in the form that --json prints.
func EventJSON(event client.Event) any {
	switch e := event.(type) {
	case client.Turn:
		shown := turnJSON{
			Event: "turn", Context: e.Context, ID: e.ID, Parent: e.Parent, Depth: e.Depth, Time: e.Time.UTC(),
			Type: e.Type, TypeVersion: e.TypeVersion, Encoding: e.Encoding, Size: e.Size, Hash: e.Hash.String(), Data: decode(e),
			Redacted: e.Redacted,
		}
		if message, ok := readItem(e); ok {
			shown.Role, shown.Text = message.Role, message.Text
		}
		if shown.Data == nil {
			shown.Payload = e.Payload
		}
		if holdsJSON(e) {
			shown.Data = e.Payload
		}
		return shown
	case client.Live:
		return map[string]any{"event": "live", "after_turn_id": e.After}
	case client.HeadMoved:
		return map[string]any{"event": "head_moved", "context_id": e.Context, "from_turn_id": e.From, "ancestor_turn_id": e.Ancestor, "keep": e.Keep}
	case client.HeadSet:
		return map[string]any{"event": "head_set", "context_id": e.Context, "turn_id": e.Turn, "depth": e.Depth}
	case client.Changed:
		shown := ResultJSON(client.Result{Head: e.Head, Name: e.Name, Version: e.Version})
		shown["event"], shown["title"], shown["unlisted"] = "changed", e.Title, e.Unlisted
		shown["labels"], shown["attributes"] = append([]string{}, e.Labels...), struct{}{}
		if e.Attributes != nil {
			shown["attributes"] = e.Attributes
		}
		if e.TTL != 0 {
			shown["ttl_seconds"] = e.TTL.Seconds()
		}
		return shown
	case client.Deleted:
		return deletionJSON(e.Deletion, map[string]any{"event": "deleted", "context_ids": e.Contexts, "expired": e.Expired})
	case client.Discarded:
		return deletionJSON(e.Deletion, map[string]any{"event": "discarded", "context_id": e.Context, "from_turn_id": e.From, "to_turn_id": e.To})
	case client.Redacted:
		return deletionJSON(e.Deletion, map[string]any{"event": "redacted", "turn_id": e.Turn, "everywhere": e.Everywhere})
	case client.Chunk:
		shown := map[string]any{"event": "chunk", "context_id": e.Context, "stream_id": e.Stream, "type_id": e.Type, "offset": e.Offset}
		switch {
		case e.Done:
			shown["done"], shown["turn_id"] = true, e.Turn
		case utf8.Valid(e.Data):
			shown["text"] = string(e.Data)
		default:
			shown["data_base64"] = e.Data
		}
		return shown
	default:
		return map[string]any{"event": "unknown"}
	}
}

// HeadJSON returns a head in the form that --json prints.
func HeadJSON(head client.Head) map[string]any {
	return map[string]any{"context_id": head.Context, "turn_id": head.Turn, "depth": head.Depth}
}

// ResultJSON returns the result of a change in the form that --json prints.
func ResultJSON(result client.Result) map[string]any {
	shown := HeadJSON(result.Head)
	if shown["version"] = result.Version; result.Name != "" {
		shown["name"] = result.Name
	}
	return shown
}

// WriteJSON writes v as one line that is safe on a terminal.
func WriteJSON(w io.Writer, v any) error {
	encoder := json.NewEncoder(printable.JSONWriter(w))
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}

// WriteEventJSON writes an event as one line. A JSON turn's data is its stored bytes,
// unless they would break the line or act on a terminal. They then come as base64 too.
func WriteEventJSON(w io.Writer, event client.Event) error {
	shown := EventJSON(event)
	turn, isTurn := shown.(turnJSON)
	stored := string(turn.Payload)
	if !isTurn || turn.Data == nil || stored == "" || printable.Line(stored) != stored || strings.Trim(stored, jsonSpace) != stored {
		return WriteJSON(w, shown)
	}
	// The encoder would take the spaces out.
	var line bytes.Buffer
	turn.Data, turn.Payload = nil, nil
	if err := WriteJSON(&line, turn); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "%s,\"data\":%s}\n", bytes.TrimSuffix(line.Bytes(), []byte("}\n")), stored)
	return err
}
