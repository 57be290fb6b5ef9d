package httpapi

import (
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// isFromCXDBPage knows CXDB's web UI by how it spells its request, from a browser.
func isFromCXDBPage(p *params) bool {
	return p.text("view") == "typed" && p.text("include_unknown") == "true" && strings.HasPrefix(p.request.UserAgent(), "Mozilla/")
}

// misleadsCXDBPage reports whether CXDB's web UI could take a JSON value for one of its
// own types. It knows those by a key, trusts the rest, and goes blank if that is amiss.
func misleadsCXDBPage(payload []byte) bool {
	for key, value := range gjson.ParseBytes(payload).ForEach {
		switch key.Str {
		case "item_type", "Role":
			return true
		case "tool_calls":
			if value.IsArray() && slices.ContainsFunc(value.Array(), isOddCall) {
				return true
			}
		}
	}
	return false
}

// isOddCall reports whether JavaScript could throw as it makes strings of a call's members.
func isOddCall(call gjson.Result) bool {
	return !call.IsObject() || strings.Contains(call.Raw, `"toString"`)
}
