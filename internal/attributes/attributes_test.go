package attributes

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func stored(text string) []byte {
	if text == "" {
		return nil
	}
	return []byte(text)
}

func TestPatch(t *testing.T) {
	for _, c := range []struct{ before, patch, want string }{
		// RFC 7386's examples, but for those whose result is no object.
		{`{"a":"b"}`, `{"a":"c"}`, `{"a":"c"}`},
		{`{"a":"b"}`, `{"b":"c"}`, `{"a":"b","b":"c"}`},
		{`{"a":"b"}`, `{"a":null}`, ``},
		{`{"a":"b","b":"c"}`, `{"a":null}`, `{"b":"c"}`},
		{`{"a":["b"]}`, `{"a":"c"}`, `{"a":"c"}`},
		{`{"a":"c"}`, `{"a":["b"]}`, `{"a":["b"]}`},
		{`{"a":{"b":"c"}}`, `{"a":{"b":"d","c":null}}`, `{"a":{"b":"d"}}`},
		{`{"a":[{"b":"c"}]}`, `{"a":[1]}`, `{"a":[1]}`},
		{`{"a":"foo"}`, `null`, ``},
		{`{"e":null}`, `{"a":1}`, `{"a":1,"e":null}`},
		{`[1,2]`, `{"a":"b","c":null}`, `{"a":"b"}`},
		{``, `{"a":{"bb":{"ccc":null}}}`, `{"a":{"bb":{}}}`},

		{`{"a":1}`, `{}`, `{"a":1}`},
		{``, `{}`, ``},
		{``, ` { "b" : [null, {"c": null}], "a" : "<\u00e9>" } `, `{"a":"<é>","b":[null,{"c":null}]}`},
		{`{"a":1.0,"b":18446744073709551616}`, `{"c":1e400}`, `{"a":1.0,"b":18446744073709551616,"c":1e400}`},
	} {
		if got, err := Patch(stored(c.before), []byte(c.patch)); err != nil || string(got) != c.want || (got == nil) != (c.want == "") {
			t.Errorf("%s patched by %s is %s, %v, want %s", c.before, c.patch, got, err, c.want)
		}
	}
}

func TestAPatchThatIsNoObjectIsRefused(t *testing.T) {
	for patch, cause := range map[string]string{
		`["c"]`:            "must be a JSON object",
		`"bar"`:            "must be a JSON object",
		``:                 "ends before",
		`{"a":`:            "ends before",
		`{} {}`:            "more text",
		`{"a":"\ud83d"}`:   "surrogate",
		"{\"a\":\"\xff\"}": "UTF-8",
	} {
		if _, err := Patch(nil, []byte(patch)); err == nil || errors.Is(err, ErrOverLimit) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gave %v, want it to name %q", patch, err, cause)
		}
	}
}

func TestLimits(t *testing.T) {
	sized := func(n int) string { return `{"a":"` + strings.Repeat("x", n-len(`{"a":""}`)) + `"}` }
	counted := func(n int) string { return `{"a":[0` + strings.Repeat(",0", n-2) + `]}` }
	nested := func(n int) string { return strings.Repeat(`{"a":`, n) + "0" + strings.Repeat("}", n) }
	for limit, object := range map[int]func(int) string{MaxSize: sized, MaxValues: counted, MaxDepth: nested} {
		if got, err := Patch(nil, []byte(object(limit))); err != nil || string(got) != object(limit) {
			t.Errorf("at the limit of %d: %v", limit, err)
		}
		if _, err := Patch(nil, []byte(object(limit+1))); !errors.Is(err, ErrOverLimit) || !strings.Contains(err.Error(), fmt.Sprint(limit+1)) {
			t.Errorf("over the limit of %d: %v", limit, err)
		}
	}
	for _, full := range []string{sized(MaxSize), counted(MaxValues)} {
		if _, err := Patch([]byte(full), []byte(`{"b":1}`)); !errors.Is(err, ErrOverLimit) {
			t.Errorf("adding to %.20s gave %v", full, err)
		}
		if got, err := Patch([]byte(full), []byte(`{"a":null,"b":1}`)); err != nil || string(got) != `{"b":1}` {
			t.Errorf("making room in %.20s gave %.20s, %v", full, got, err)
		}
	}
}
