package message

import "cmp"

// Google ADK's events, whose content is Gemini's. Python names members in
// snake case, and JavaScript and the APIs in camel case.

func readADKEvent(event object) (Message, bool) {
	content := objectOf(event["content"])
	m := Message{Role: assistant, Name: event["author"].Str, Parts: partsOf(content["parts"], readGeminiPart)}
	if m.Name == user {
		m.Role, m.Name = user, ""
	}
	if heard := objectOf(event.first("input_transcription", "inputTranscription"))["text"].Str; heard != "" {
		m.Parts = append(m.Parts, Part{Kind: Text, Role: user, Text: heard})
	}
	if spoken := objectOf(event.first("output_transcription", "outputTranscription"))["text"].Str; spoken != "" {
		m.Parts = append(m.Parts, Part{Kind: Text, Text: spoken})
	}
	if failure := cmp.Or(event.first("error_message", "errorMessage").Str, event.first("error_code", "errorCode").Str); failure != "" {
		m.Parts = append(m.Parts, Part{Kind: Error, Text: failure})
	}
	return m, len(m.Parts) > 0
}

// isADKBookkeeping is true of an event that says nothing, such as one that only changes state.
func isADKBookkeeping(event object) bool {
	_, says := readADKEvent(event)
	content := event["content"]
	return !says && isText(event["author"]) && (isNull(content) || content.IsObject())
}

func readGeminiPart(part object) (Part, bool) {
	if call := objectOf(part.first("function_call", "functionCall")); call != nil {
		return takeCall(call)
	}
	if result := objectOf(part.first("function_response", "functionResponse")); result != nil {
		return readGeminiResult(result), true
	}
	if blob := objectOf(part.first("inline_data", "inlineData")); blob != nil {
		return embedded(blob.first("mime_type", "mimeType").Str, blob["data"])
	}
	if file := objectOf(part.first("file_data", "fileData")); file != nil {
		return linked(isImageType(file.first("mime_type", "mimeType").Str), file.first("file_uri", "fileUri"))
	}
	if isTrue(part["thought"]) {
		return Part{Kind: Reasoning, Text: part["text"].Str}, true
	}
	return textPart(Text, part["text"])
}

func readGeminiResult(result object) Part {
	response := result["response"]
	fields := objectOf(response)
	if wrapped := fields.first("result", "error"); len(fields) == 1 && !isNull(wrapped) { // ADK wraps what is no object
		response = wrapped
	}
	return Part{Kind: ToolResult, Name: result["name"].Str, CallID: result["id"].Str, Text: written(response), Failed: !isNull(fields["error"])}
}
