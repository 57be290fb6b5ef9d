package message

import (
	"cmp"
	"slices"
	"strings"
)

// The blocks of a message's content. OpenAI's, Anthropic's and LangChain's are read
// together, since LangChain passes the others' on as they come.

func readBlock(block object) (Part, bool) {
	switch block["type"].Str {
	case "refusal":
		return textPart(Refusal, block["refusal"])
	case "thinking":
		return textPart(Reasoning, block["thinking"])
	case "redacted_thinking":
		return Part{Kind: Reasoning}, true
	case "reasoning":
		return takeReasoning(block)
	case "tool_use", "server_tool_use", "mcp_tool_use", "function_call", "tool_call", "server_tool_call", "invalid_tool_call":
		return takeCall(block)
	case "tool_result", "mcp_tool_result", "server_tool_result":
		return takeResult(block), true
	case "":
		if len(block) == 1 { // as Bedrock has it
			return textPart(Text, block["text"])
		}
	}
	return readMedium(block)
}

// readMedium reads the blocks that a tool can give back too: text and attachments.
func readMedium(block object) (Part, bool) {
	if part, ok := readAgentsAttachment(block); ok {
		return part, true
	}
	switch block["type"].Str {
	case "text", "input_text", "output_text":
		return textPart(Text, block["text"])
	case "image_url", "input_image":
		url := block["image_url"]
		if url.IsObject() {
			url = objectOf(url)["url"]
		}
		return textPart(Image, url)
	case "image":
		mediaType, base64, url := sourceOf(block)
		if isText(url) {
			return linked(true, url)
		}
		return embeddedImage(mediaType, base64)
	case "document", "file", "input_file", "audio", "video":
		mediaType, base64, url := sourceOf(block)
		name := cmp.Or(block.first("filename", "title").Str, objectOf(block["file"])["filename"].Str, url.Str, mediaType)
		return Part{Kind: File, Name: name}, isText(base64) || isText(url)
	}
	return Part{}, false
}

func sourceOf(block object) (mediaType string, base64, url value) {
	if inner := objectOf(block.first("source", "file")); inner != nil {
		block = inner
	}
	return block.first("media_type", "mime_type", "mimeType").Str, block.first("data", "base64", "file_data"), block.first("url", "file_url")
}

// takeReasoning reads LangChain's block, and OpenAI's block or item.
func takeReasoning(fields object) (Part, bool) {
	if text := fields.takeText("reasoning", "text"); text != "" {
		return Part{Kind: Reasoning, Text: text}, true
	}
	var texts []string
	for _, piece := range slices.Concat(listOf(fields["summary"]), listOf(fields["content"]), listOf(fields["rawContent"])) {
		text := objectOf(piece)["text"]
		if !isText(text) {
			return Part{}, false
		}
		texts = append(texts, text.Str)
	}
	fields.take("summary")
	fields.take("content")
	fields.take("rawContent")
	return Part{Kind: Reasoning, Text: strings.Join(texts, "\n\n")}, true
}
