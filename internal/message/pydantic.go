package message

import "slices"

// Pydantic AI's entries, each with a ModelRequest or a ModelResponse.

var pydanticRoles = map[string]string{"request": user, "response": assistant}

func readPydanticEntry(entry object) (Message, bool) {
	fields := objectOf(entry["message"])
	role, ok := pydanticRoles[fields["kind"].Str]
	m := Message{Role: role}
	for _, element := range listOf(fields["parts"]) {
		parts, known := readPydanticPart(objectOf(element))
		if !known {
			parts = []Part{{Kind: Other, Text: element.Raw}}
		}
		if m.Parts = append(m.Parts, parts...); len(m.Parts) > maxMembers {
			return Message{}, false
		}
	}
	return m, ok
}

func readPydanticPart(fields object) ([]Part, bool) {
	content, name, callID := fields["content"], fields["tool_name"].Str, fields["tool_call_id"].Str
	part := Part{Text: written(content)}
	switch fields["part_kind"].Str {
	case "text", "user-prompt", "file":
		return partsOf(content, readPydanticContent), true
	case "system-prompt":
		part.Kind, part.Role = Text, system
	case "thinking":
		part.Kind = Reasoning
	case "tool-call", "builtin-tool-call":
		part = Part{Kind: ToolCall, Name: name, CallID: callID, Text: written(fields["args"])}
	case "tool-return", "builtin-tool-return":
		part = resultOf(content, readPydanticContent)
		part.Name, part.CallID = name, callID
		part.Failed = slices.Contains([]string{"failed", "denied", "interrupted", "retried"}, fields["outcome"].Str)
	case "retry-prompt", "retry-feedback":
		part.Kind, part.Role = Error, system
		if name != "" {
			part = Part{Kind: ToolResult, Name: name, CallID: callID, Text: part.Text, Failed: true}
		}
	default:
		return nil, false
	}
	return []Part{part}, true
}

func readPydanticContent(content object) (Part, bool) {
	switch kind := content["kind"].Str; kind {
	case "text-content", "structured-content":
		return textPart(Text, content["content"])
	case "binary":
		return embedded(content["media_type"].Str, content["data"])
	case "image-url", "audio-url", "video-url", "document-url":
		return linked(kind == "image-url", content["url"])
	}
	return Part{}, false
}
