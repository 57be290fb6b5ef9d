package httpapi

import (
	"bytes"
	"net/http"
	"strconv"
	"testing"
)

func TestJSONThatWouldBreakCXDBsPageReachesItAsAString(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const pageQuery, browser = "?limit=100&view=typed&include_unknown=true", "Mozilla/5.0 (X11; Linux x86_64)"
	for i, test := range []struct {
		value   string
		misread bool
	}{
		{`{"item_type": "assistant_turn", "turn": {"tool_calls": {}}}`, true},
		{`{"R\u006fle": "user", "Parts": "Hi"}`, true},
		{`{"tool_calls": [], "tool_calls": [null]}`, true},
		{`{"tool_calls": [{"name": {"toString": 1}}]}`, true},
		{`{"role": "assistant", "content": null, "tool_calls": [{"id": "c", "function": {"name": "f"}}]}`, false},
		{`{"tool_calls": null, "inner": {"Role": "user"}}`, false},
		{`["item_type"]`, false},
		{`"Role"`, false},
	} {
		name := strconv.Itoa(i)
		s.commit(say(name, test.value)).is(http.StatusOK)
		get := func(query, agent string) response {
			return s.do(http.MethodGet, pathOf(name)+"/turns"+query, "", "User-Agent", agent).is(http.StatusOK)
		}
		exact := []response{get(pageQuery, "curl/8"), get("", browser), get("?view=typed", browser), get("?include_unknown=1", browser)}
		if page := get(pageQuery, browser); test.misread {
			page.has(`{"turns":[{"data":` + quoted(test.value) + `}]}`)
		} else {
			exact = append(exact, page)
		}
		for _, reply := range exact {
			if !bytes.Contains(reply.body, []byte(`"data":`+test.value+`}`)) {
				t.Errorf("%s does not come back in the same bytes: %s", test.value, reply.body)
			}
		}
	}
}
