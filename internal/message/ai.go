package message

import (
	"cmp"
	"strings"
)

// The UIMessage of Vercel's AI SDK. One part holds both a tool's call and its result.

func readUIMessage(fields object) (Message, bool) {
	m := Message{Role: fields["role"].Str}
	if m.Role == "" || len(m.Role) > maxRoleLen || !fields["parts"].IsArray() {
		return Message{}, false
	}
	for _, element := range listOf(fields["parts"]) {
		parts, known := readUIPart(objectOf(element))
		if !known {
			parts = []Part{{Kind: Other, Text: element.Raw}}
		}
		m.Parts = append(m.Parts, parts...)
	}
	return m, true
}

func readUIPart(fields object) ([]Part, bool) {
	kind, text := fields["type"].Str, fields["text"]
	if name, isTool := strings.CutPrefix(kind, "tool-"); isTool {
		return readUITool(name, fields)
	}
	switch kind {
	case "step-start":
		return nil, true
	case "text":
		return partsOf(text, readMedium), isText(text)
	case "reasoning":
		return []Part{{Kind: Reasoning, Text: text.Str}}, isText(text)
	case "file":
		return []Part{readUIFile(fields)}, isText(fields["url"])
	case "dynamic-tool":
		return readUITool(fields["toolName"].Str, fields)
	}
	return nil, false
}

func readUIFile(fields object) Part {
	url, mediaType := fields["url"].Str, fields["mediaType"].Str
	switch {
	case isImageType(mediaType):
		return Part{Kind: Image, Text: url}
	case strings.HasPrefix(url, "data:"):
		return Part{Kind: File, Name: cmp.Or(fields["filename"].Str, mediaType)}
	}
	return Part{Kind: File, Name: cmp.Or(fields["filename"].Str, url)}
}

func readUITool(name string, fields object) ([]Part, bool) {
	call := Part{Kind: ToolCall, Name: name, CallID: fields["toolCallId"].Str, Text: written(fields.first("input", "rawInput"))}
	result := Part{Kind: ToolResult, Failed: true}
	switch fields["state"].Str {
	case "output-available":
		result = resultOf(fields["output"], readMedium)
	case "output-error":
		result.Text = fields["errorText"].Str
	case "output-denied":
		result.Text = cmp.Or(objectOf(fields["approval"])["reason"].Str, "denied")
	default: // it has yet to run
		return []Part{call}, name != ""
	}
	result.Name, result.CallID = call.Name, call.CallID
	return []Part{call, result}, name != ""
}
