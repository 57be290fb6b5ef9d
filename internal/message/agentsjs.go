package message

import (
	"cmp"
	"strings"
)

// OpenAI Agents for JavaScript has its own form of the Responses API's items.
// Most differ only in the names of members. These are the others.

// asResponsesItem rewrites the use of a hosted tool as the API has it.
func asResponsesItem(item object) {
	switch item["type"].Str {
	case "computer_call_result":
		item["type"] = textValue("computer_call_output")
	case "hosted_tool_call":
		if name := item["name"].Str; strings.HasSuffix(name, "_call") { // the API's type, and no tool's name
			item["type"] = item.take("name")
		}
		for key, member := range objectOf(item.take("providerData")) {
			if isNull(item[key]) {
				item[key] = member
			}
		}
	}
}

// readAgentsAttachment reads a block whose source is in a member named after its kind:
// as a URL, as base64, or as an object.
func readAgentsAttachment(block object) (Part, bool) {
	kind := strings.TrimPrefix(block["type"].Str, "input_")
	if kind != "image" && kind != "file" && kind != "audio" {
		return Part{}, false
	}
	source := objectOf(block[kind])
	data, url, id := source["data"], source["url"], source.first("id", "fileId")
	if isText(block[kind]) {
		data = block[kind]
	}
	if strings.Contains(data.Str, ":") { // which base64 never has
		url = data
	}
	switch {
	case kind == "image" && isText(url):
		return linked(true, url)
	case kind == "image" && isText(data):
		return embeddedImage(source["mediaType"].Str, data)
	case strings.HasPrefix(url.Str, "data:"):
		url = value{}
	}
	name := cmp.Or(block["filename"].Str, source["filename"].Str, url.Str, id.Str, source["mediaType"].Str, block["format"].Str)
	return Part{Kind: File, Name: name}, isText(data) || isText(url) || isText(id)
}
