package message

import "strings"

// LangChain's messages: Python's model_dump, JavaScript's constructor form, or a chat message.

// langChainRoles is keyed by a message's type, or by its class without the ending, in lower case.
var langChainRoles = map[string]string{"human": user, "ai": assistant, "system": system, "tool": tool, "function": tool}

func readLangChain(fields object) (Message, bool) {
	if isEncrypted(fields) {
		return encrypted()
	}
	kind := fields["type"].Str
	if path := listOf(fields["id"]); kind == "constructor" && len(path) > 0 {
		kind, fields = path[len(path)-1].Str, objectOf(fields["kwargs"])
	}
	role, known := langChainRoles[strings.ToLower(strings.TrimSuffix(strings.TrimSuffix(kind, "Chunk"), "Message"))]
	if !known || fields == nil {
		return readChat(fields)
	}
	if extra := objectOf(fields["additional_kwargs"]); extra != nil { // where some providers' classes leave these
		fields["reasoning_content"], fields["refusal"] = extra["reasoning_content"], extra["refusal"]
	}
	if !fields["content"].Exists() { // JavaScript keeps the name that the constructor was given
		fields["content"] = fields["content_blocks"]
	}
	m := readChatAs(role, fields)
	m.takeCalls(fields, "invalid_tool_calls")
	return m, true
}

// isEncrypted knows LangGraph's encrypting serializer, which adds "+" and its cipher to a format's name.
func isEncrypted(fields object) bool {
	return strings.Contains(fields["$serde"].Str, "+") && isText(fields["base64"])
}
