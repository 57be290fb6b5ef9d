package message

// The lines of a Claude Code transcript.

func readClaudeEntry(entry object) (Message, bool) {
	if prompt := queuedPrompt(entry); !isNull(prompt) {
		return Message{Role: user, Parts: partsOf(prompt, readBlock)}, true
	}
	fields := objectOf(entry["message"])
	if !isClaudeMessage(entry) || isNull(fields["content"]) {
		return Message{}, false
	}
	return readChatAs(entry["type"].Str, fields), true
}

// queuedPrompt returns what the user typed while the model was at work, which is kept as an attachment.
func queuedPrompt(entry object) value {
	if attachment := objectOf(entry["attachment"]); attachment["type"].Str == "queued_command" {
		return attachment["prompt"]
	}
	return value{}
}

func isClaudeMessage(entry object) bool {
	return entry["type"].Str == user || entry["type"].Str == assistant
}

// isClaudeBookkeeping cannot list its types, since each release of Claude Code adds some.
func isClaudeBookkeeping(entry object) bool {
	return isText(entry["type"]) && !isClaudeMessage(entry) && isNull(queuedPrompt(entry))
}
