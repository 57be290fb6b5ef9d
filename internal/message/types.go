package message

import (
	"cmp"
	"strings"
)

// A shape is how the turns of one type are read.
type shape struct {
	read            func(object) (Message, bool)
	isBookkeeping   func(object) bool // for a type that has both messages and bookkeeping
	onlyBookkeeping bool
}

// adapterTypes are the types that the adapters write, as docs/layouts.md lists them.
var adapterTypes = map[string]shape{
	"langchain.Message": {read: readLangChain},
	"langgraph.Step":    {onlyBookkeeping: true},
	"langgraph.Value":   {onlyBookkeeping: true},
	"langgraph.Index":   {onlyBookkeeping: true},

	"openai.Item":   {read: readResponsesItem},
	openaiOperation: {onlyBookkeeping: true},

	claudeEntry:    {read: readClaudeEntry, isBookkeeping: isClaudeBookkeeping},
	"claude.Batch": {onlyBookkeeping: true},

	"pydantic_ai.Entry":  {read: readPydanticEntry},
	"pydantic_ai.Links":  {onlyBookkeeping: true},
	"pydantic_ai.Record": {onlyBookkeeping: true},

	"adk.Event":         {read: readADKEvent, isBookkeeping: isADKBookkeeping},
	"adk.StateChange":   {onlyBookkeeping: true},
	"adk.StateSnapshot": {onlyBookkeeping: true},

	"ai.Message": {read: readUIMessage},
	"ai.Index":   {onlyBookkeeping: true},
}

// claudeEntry is followed by a slash and a subpath in the type of a subagent's entries.
const claudeEntry = "claude.Entry"

// openaiOperation is followed by a slash and the hash of an operation's id.
const openaiOperation = "openai.Operation"

func shapeOf(typeID string) (_ shape, subagent string, known bool) {
	if strings.HasPrefix(typeID, openaiOperation+"/") {
		typeID = openaiOperation
	}
	if subpath, ok := strings.CutPrefix(typeID, claudeEntry+"/"); ok {
		typeID, subagent = claudeEntry, subpath
	}
	shape, known := adapterTypes[typeID]
	return shape, subagent, known
}

// Read returns the message in a turn, if it has one. The payload must be valid JSON.
// A turn of no adapter's type is read as the models' own APIs write a message.
func Read(typeID string, payload []byte) (m Message, ok bool) {
	switch shape, subagent, known := shapeOf(typeID); {
	case !known:
		fields := parseObject(payload)
		if m, ok = readPlain(fields); ok {
			m.Rest = fields.rest(len(m.Parts) == 0)
		}
	case shape.read != nil:
		m, ok = shape.read(parseObject(payload))
		m.Name = cmp.Or(subagent, m.Name)
	}
	m.settleRoles()
	return m, ok
}

// readPlain leaves in fields what it does not read.
func readPlain(fields object) (Message, bool) {
	if m, ok := readFunctionItem(fields); ok {
		return m, true
	}
	return readChat(fields)
}

// IsBookkeeping reports whether an adapter wrote a turn for its framework's sake, and not as a
// part of the conversation. The payload is valid JSON, or else nil, and then only the type counts.
func IsBookkeeping(typeID string, payload []byte) bool {
	shape, _, _ := shapeOf(typeID)
	return shape.onlyBookkeeping || shape.isBookkeeping != nil && shape.isBookkeeping(parseObject(payload))
}

// MayBeBookkeeping reports whether [IsBookkeeping] is true of any turn of a type.
func MayBeBookkeeping(typeID string) bool {
	shape, _, _ := shapeOf(typeID)
	return shape.onlyBookkeeping || shape.isBookkeeping != nil
}
