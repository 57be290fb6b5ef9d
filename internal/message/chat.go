package message

import "slices"

// Objects with a role, as OpenAI's Chat Completions and Anthropic's Messages have them.

const maxRoleLen = 40

func readChat(fields object) (Message, bool) {
	role := fields.takeText("role")
	if role == "" || len(role) > maxRoleLen {
		return Message{}, false
	}
	return readChatAs(role, fields), true
}

// readChatAs is for the frameworks that have a chat message's members, and their own word for its role.
func readChatAs(role string, fields object) Message {
	if role == tool && isText(fields["tool_call_id"]) {
		return Message{Role: tool, Parts: []Part{takeResult(fields)}}
	}
	m := Message{Role: role, Name: fields.takeText("name")}
	if thought := fields.takeText("reasoning_content"); thought != "" {
		m.Parts = append(m.Parts, Part{Kind: Reasoning, Text: thought})
	}
	content := fields.take("content")
	if isNull(content) && isText(fields["text"]) {
		content = fields.take("text")
	}
	m.Parts = append(m.Parts, partsOf(content, readBlock)...)
	if refusal := fields.takeText("refusal"); refusal != "" {
		m.Parts = append(m.Parts, Part{Kind: Refusal, Text: refusal})
	}
	m.takeCalls(fields, "tool_calls")
	m.takeCalls(fields, "function_call")
	return m
}

// takeCalls adds the calls in a member, but for those that the content has told of already.
func (m *Message) takeCalls(fields object, key string) {
	inContent := map[string]int{}
	for i, part := range m.Parts {
		if part.Kind == ToolCall && part.CallID != "" {
			inContent[part.CallID] = i
		}
	}
	calls := partsOf(fields[key], takeCall)
	if len(calls) > 0 && !slices.ContainsFunc(calls, func(call Part) bool { return call.Kind == ToolCall }) {
		return // it only has the name of a list of calls
	}
	fields.take(key)
	for _, call := range calls {
		if i, told := inContent[call.CallID]; told {
			m.Parts[i] = call // a streamed block may lack its arguments
		} else {
			m.Parts = append(m.Parts, call)
		}
	}
}
