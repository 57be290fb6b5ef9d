// Package transcript connects a shell to the store: it makes turns of text and
// JSON, and prints turns for people and for scripts.
package transcript

import (
	"encoding/json"
	"fmt"
	"iter"
	"strconv"
	"time"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/msgpack"
)

// ItemType is CXDB's type for a step of a conversation, which its UI and our viewer both show as chat.
const (
	ItemType    = "cxdb.ConversationItem"
	itemVersion = 3
)

// A kind is one variant of the item: the field that holds it, and the key of its text there.
type kind struct {
	role     string
	itemType string
	field    msgpack.Key
	text     msgpack.Key
}

func key(tag uint64, name string) msgpack.Key { return msgpack.Key{Tag: tag, Name: name} }

var (
	userKind      = kind{"user", "user_input", key(10, "user_input"), key(1, "text")}
	assistantKind = kind{"assistant", "assistant_turn", key(11, "turn"), key(1, "text")}
	systemKind    = kind{"system", "system", key(12, "system"), key(3, "content")}
	toolCallKind  = kind{"tool call", "tool_call", key(21, "tool_call"), key(3, "args")}

	kinds = []kind{
		userKind, assistantKind, systemKind, toolCallKind,
		{"handoff", "handoff", key(13, "handoff"), key(5, "reason")},
		{"assistant", "assistant", key(20, "assistant"), key(1, "text")},
		{"tool result", "tool_result", key(22, "tool_result"), key(2, "content")},
	}

	writable = map[string]kind{"user": userKind, "assistant": assistantKind, "system": systemKind}
)

// checkRole refuses a role that a Message cannot have.
func checkRole(role string) error {
	if _, ok := writable[role]; !ok {
		return fmt.Errorf("the role %.40q is not user, assistant or system", role)
	}
	return nil
}

// Message is something said.
type Message struct {
	Role string
	Text string
}

// Content returns the message as an item. A title becomes the context's, if this is its first turn.
func (m Message) Content(at time.Time, title string) (client.Content, error) {
	if err := checkRole(m.Role); err != nil {
		return client.Content{}, err
	}
	k := writable[m.Role]
	said := map[string]any{fmt.Sprint(k.text.Tag): m.Text}
	if k == systemKind {
		said["1"] = "info"
	}
	item := map[string]any{"1": k.itemType, "2": "complete", "3": number(at.UnixMilli()), fmt.Sprint(k.field.Tag): said}
	if title != "" {
		item["30"] = map[string]any{"2": title}
	}
	payload, err := msgpack.AppendValue(nil, item)
	return client.Content{Type: ItemType, TypeVersion: itemVersion, Payload: payload}, err
}

// readItem returns what an item says, with a line for each tool that it calls.
func readItem(turn client.Turn) (Message, bool) {
	if turn.Type != ItemType && turn.Type != "cxdb:ConversationItem" {
		return Message{}, false
	}
	for _, k := range kinds {
		part := msgpack.Record(turn.Payload).Record(k.field)
		if part == nil {
			continue
		}
		text, found := part.Text(k.text)
		switch k {
		case toolCallKind:
			text = describeCall(nil, part)
		case assistantKind:
			text = text[:len(text):len(text)] // so that appending cannot touch the payload
			for call := range records(part.Open(key(2, "tool_calls"))) {
				if len(text) > 0 {
					text = append(text, '\n')
				}
				text = describeCall(append(text, "calls "...), call)
			}
		}
		return Message{k.role, string(text)}, found || len(text) > 0
	}
	return Message{}, false
}

func describeCall(dst []byte, call msgpack.Record) []byte {
	name, _ := call.Text(key(2, "name"))
	args, _ := call.Text(key(3, "args"))
	return fmt.Appendf(dst, "%s(%s)", name, args)
}

// records yields the elements of the array that data starts with.
func records(data []byte) iter.Seq[msgpack.Record] {
	return func(yield func(msgpack.Record) bool) {
		r := msgpack.NewReader(data)
		if header := r.Next(); header.Kind == msgpack.Array {
			for range header.Len() {
				if !yield(r.Raw()) {
					return
				}
			}
		}
	}
}

func number(n int64) json.Number { return json.Number(strconv.FormatInt(n, 10)) }
