package transcript

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/cxstore/cxstore/internal/message"
)

// describeJSON returns a JSON turn's message as text: its parts, and then its other members.
func describeJSON(typeID string, payload []byte) (Message, bool) {
	m, ok := message.Read(typeID, payload)
	var lines []string
	for _, part := range m.Parts {
		line := describePart(part)
		if part.Role != "" {
			line = "(" + part.Role + ") " + line
		}
		if part.Role != "" || part.Kind != message.Text && part.Kind != message.Other {
			line = strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\n", "\n  ") // to show how far its label reaches
		}
		lines = append(lines, line)
	}
	for _, member := range m.Rest {
		lines = append(lines, member.Key+": "+readable([]byte(member.JSON)))
	}
	speaker := m.Role
	if m.Name != "" {
		speaker += " (" + m.Name + ")"
	}
	return Message{speaker, strings.Join(lines, "\n")}, ok
}

func describePart(part message.Part) string {
	switch part.Kind {
	case message.Text:
		return part.Text
	case message.Reasoning:
		return "(reasoning) " + cmp.Or(part.Text, "not in readable form")
	case message.ToolCall:
		return fmt.Sprintf("calls %s(%s)%s", part.Name, part.Text, callMark(part))
	case message.ToolResult:
		return describeResult(part)
	case message.Image:
		return describeImage(part.Text)
	case message.File:
		return strings.TrimSpace("(file) " + part.Name)
	case message.Encrypted:
		return "(encrypted)"
	case message.Other:
		return readable([]byte(part.Text))
	default:
		return fmt.Sprintf("(%s) %s", part.Kind, part.Text)
	}
}

func callMark(part message.Part) string {
	if part.CallID == "" {
		return ""
	}
	return " [" + part.CallID + "]"
}

func describeResult(result message.Part) string {
	text := "result"
	if result.Failed {
		text = "error"
	}
	if result.Name != "" {
		text += " from " + result.Name
	}
	text += callMark(result) + ":"
	switch {
	case strings.Contains(result.Text, "\n"):
		text += "\n" + result.Text
	case result.Text != "":
		text += " " + result.Text
	}
	lines := []string{text}
	for _, url := range result.Images {
		lines = append(lines, describeImage(url))
	}
	return strings.Join(lines, "\n")
}

func describeImage(url string) string {
	if rest, embedded := strings.CutPrefix(url, "data:"); embedded {
		if mediaType, data, ok := strings.Cut(rest, ";base64,"); ok {
			return fmt.Sprintf("(image) %s, %d bytes", mediaType, base64.RawStdEncoding.DecodedLen(len(strings.TrimRight(data, "="))))
		}
	}
	return "(image) " + url
}
