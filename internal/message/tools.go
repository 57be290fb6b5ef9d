package message

import "strings"

// Calls and results. OpenAI, Anthropic and LangChain differ only in the names of their members.

func takeCall(fields object) (Part, bool) {
	called := fields
	if inner := objectOf(fields.first("function", "custom")); inner != nil {
		called = inner
	}
	if !isText(called["name"]) {
		return Part{}, false
	}
	return Part{
		Kind: ToolCall, CallID: fields.takeText("call_id", "callId", "id"),
		Name: called.takeText("name"), Text: written(called.take("arguments", "args", "input")),
	}, true
}

func takeResult(fields object) Part {
	result := resultOf(fields.take("output", "content"), readMedium)
	result.Name, result.CallID = fields.takeText("name"), fields.takeText("call_id", "callId", "tool_call_id", "tool_use_id")
	result.Failed = isTrue(fields.take("is_error")) || fields["status"].Str == "error"
	return result
}

// resultOf reads what a tool gave back as text and images, if it is all blocks of those.
// Anything else is the tool's own JSON.
func resultOf(content value, read func(object) (Part, bool)) Part {
	asWritten := Part{Kind: ToolResult, Text: written(content)}
	var texts, images []string
	for _, block := range listOf(content) {
		switch part, ok := read(objectOf(block)); {
		case ok && part.Kind == Text:
			texts = append(texts, part.Text)
		case ok && part.Kind == Image:
			images = append(images, part.Text)
		default:
			return asWritten
		}
	}
	if texts == nil && images == nil {
		return asWritten
	}
	return Part{Kind: ToolResult, Text: strings.Join(texts, "\n\n"), Images: images}
}
