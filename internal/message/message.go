// Package message reads JSON turns as steps of a conversation. It alone knows the shapes that
// model APIs and agent frameworks give their messages, with a file for each family of them.
//
// Nothing checks a turn against its type, so no reader here fails: a piece that is not as
// expected becomes a part of the kind [Other], and a turn that is not is no message.
package message

import "slices"

// The roles that every family has. A message may name any other, such as "developer".
const (
	user      = "user"
	assistant = "assistant"
	system    = "system"
	tool      = "tool"
)

// A Message is what one turn says.
type Message struct {
	Role  string
	Name  string // of the agent or person in that role, if the turn tells
	Parts []Part
	// Rest has the members that the fields above leave out. It is empty
	// for an adapter's turn, where those are the framework's ids and statistics.
	Rest []Member
}

// A Member is one key of an object, with its value as it was written.
type Member struct{ Key, JSON string }

// A Kind says what a part is, and so what its Text holds.
type Kind string

// The kinds of parts. Their values appear in the HTTP API.
const (
	Text       Kind = "text"
	Reasoning  Kind = "reasoning"   // with no text if the model has withheld it
	Error      Kind = "error"       // a failure in place of an answer
	Refusal    Kind = "refusal"     // the model's reason for not answering
	ToolCall   Kind = "tool_call"   // the arguments, most often as JSON
	ToolResult Kind = "tool_result" // what the tool gave back
	Image      Kind = "image"       // a URL, which is a data: URL if the turn holds the bytes
	File       Kind = "file"        // no text: any other attachment, known by its Name
	Encrypted  Kind = "encrypted"   // no text: content that only its writer can read
	Other      Kind = "other"       // JSON of no known shape, as it was written
)

// A Part is one piece of a message.
type Part struct {
	Kind Kind
	Text string
	Role string // only if it is not the message's, as for a system prompt beside a user's

	Name   string   // of a tool or a file
	CallID string   // pairs a ToolResult with its ToolCall
	Failed bool     // of a ToolResult
	Images []string // of a ToolResult, as the Text of an Image
}

// encrypted is all that can be read of a sealed message. Even its role is secret.
func encrypted() (Message, bool) { return Message{Parts: []Part{{Kind: Encrypted}}}, true }

// settleRoles gives a message the role of its parts, if they agree on another than its own.
// Most APIs have the user hand back what tools have answered.
func (m *Message) settleRoles() {
	roleOf := func(part Part) string {
		switch {
		case part.Role != "":
			return part.Role
		case part.Kind == ToolResult:
			return tool
		}
		return m.Role
	}
	if len(m.Parts) > 0 && !slices.ContainsFunc(m.Parts, func(part Part) bool { return roleOf(part) != roleOf(m.Parts[0]) }) {
		m.Role = roleOf(m.Parts[0])
	}
	for i := range m.Parts {
		if m.Parts[i].Role == m.Role {
			m.Parts[i].Role = ""
		}
	}
}
