package message

import (
	"cmp"
	"strings"
)

// The items of OpenAI's Responses API, where calls, results and reasoning stand beside the messages.

func readResponsesItem(item object) (Message, bool) {
	if !isNull(item["__enc__"]) { // as OpenAI Agents' EncryptedSession wraps an item
		return encrypted()
	}
	if m, ok := readFunctionItem(item); ok {
		return m, true
	}
	asResponsesItem(item)
	if m, ok := readHostedItem(item); ok {
		return m, true
	}
	if isNull(item["content"]) { // a role alone may only be that of a list of tools
		return Message{}, false
	}
	return readChat(item)
}

// readFunctionItem reads the items that are plain enough to be known in a turn of any type.
func readFunctionItem(item object) (Message, bool) {
	var part Part
	var ok bool
	switch item["type"].Str {
	case "function_call", "custom_tool_call", "tool_use":
		part, ok = takeCall(item)
	case "function_call_output", "function_call_result", "custom_tool_call_output", "tool_result":
		part, ok = takeResult(item), true
	case "reasoning":
		part, ok = takeReasoning(item)
	}
	if !ok {
		return Message{}, false
	}
	item.take("type")
	return Message{Role: assistant, Parts: []Part{part}}, true
}

// readHostedItem reads the use of one of OpenAI's own tools, which its type names.
// There are many, and a call may hold its result too.
func readHostedItem(item object) (Message, bool) {
	kind, callID := item["type"].Str, item.first("call_id", "callId", "id").Str
	result := resultOf(item.first("error", "output", "outputs", "results", "result"), readHostedOutput)
	result.CallID, result.Failed = callID, !isNull(item["error"]) || item["status"].Str == "failed"
	if name, ok := strings.CutSuffix(kind, "_call_output"); ok {
		result.Name = name
		return Message{Role: tool, Parts: []Part{result}}, true
	}
	name, ok := strings.CutSuffix(kind, "_call")
	if !ok {
		return Message{}, false
	}
	result.Name = cmp.Or(item["name"].Str, name)
	arguments := item.first("arguments", "code", "queries", "operation", "revised_prompt", "action", "actions")
	m := Message{Role: assistant, Parts: []Part{{Kind: ToolCall, Name: result.Name, CallID: callID, Text: written(arguments)}}}
	if image, ok := embeddedImage("image/"+cmp.Or(item["output_format"].Str, "png"), item.first("result", "output")); ok && name == "image_generation" {
		m.Parts = append(m.Parts, image)
	} else if result.Text != "" || result.Images != nil || result.Failed {
		m.Parts = append(m.Parts, result)
	}
	return m, true
}

func readHostedOutput(output object) (Part, bool) {
	if output["type"].Str == "computer_screenshot" {
		return textPart(Image, output.first("image_url", "data"))
	}
	return readMedium(output)
}
