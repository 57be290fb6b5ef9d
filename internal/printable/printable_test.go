package printable

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestEscapes(t *testing.T) {
	for _, c := range []struct{ in, text, line string }{
		{"naïve 日本語 👩‍💻 'q' \\", "naïve 日本語 👩‍💻 'q' \\", "naïve 日本語 👩‍💻 'q' \\"},
		{"a\tb\r\nc", "a\tb\nc", `a\tb\r\nc`},
		{"\x1b]52;c;aGk=\a", `\x1b]52;c;aGk=\a`, `\x1b]52;c;aGk=\a`},
		{"ok\rfake\x7f", `ok\rfake\x7f`, `ok\rfake\x7f`},
		{"\u009b2J\u202eexe", `\u009b2J\u202eexe`, `\u009b2J\u202eexe`},
		{"\x9b\xff\ufffd", `\x9b\xff` + "\ufffd", `\x9b\xff` + "\ufffd"},
	} {
		if got := Text(c.in); got != c.text {
			t.Errorf("Text(%q) = %q, want %q", c.in, got, c.text)
		}
		if got := Line(c.in); got != c.line {
			t.Errorf("Line(%q) = %q, want %q", c.in, got, c.line)
		}
	}
}

func TestJSONWriterKeepsTheValue(t *testing.T) {
	var out strings.Builder
	if err := json.NewEncoder(JSONWriter(&out)).Encode("é\x1b\x7f\u009b\u202e"); err != nil {
		t.Fatal(err)
	}
	if want := `"é\u001b\u007f\u009b\u202e"` + "\n"; out.String() != want {
		t.Errorf("got %q, want %q", out.String(), want)
	}
}
