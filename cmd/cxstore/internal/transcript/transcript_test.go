package transcript

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/internal/wire"
)

func TestAMessageHasCXDBsTags(t *testing.T) {
	for role, want := range map[string]string{
		"user":      `{"1":"user_input","10":{"1":"hi"},"2":"complete","3":1700000000000,"30":{"2":"T"}}`,
		"assistant": `{"1":"assistant_turn","11":{"1":"hi"},"2":"complete","3":1700000000000,"30":{"2":"T"}}`,
		"system":    `{"1":"system","12":{"1":"info","3":"hi"},"2":"complete","3":1700000000000,"30":{"2":"T"}}`,
	} {
		content, err := Message{role, "hi"}.Content(time.UnixMilli(1700000000000), "T")
		if err != nil {
			t.Fatal(err)
		}
		if got, err := msgpack.ToJSON(content.Payload); err != nil || string(got) != want {
			t.Errorf("%s: got %s, %v; want %s", role, got, err, want)
		}
	}
}

func read(format, input string) ([]Message, error) {
	in := Input{Format: format, Role: "user"}
	if format == ExactJSON {
		in.Type = "t"
	}
	contents, err := in.Read(strings.NewReader(input), time.Now())
	var messages []Message
	for _, content := range contents {
		messages = append(messages, describe(client.Turn{Content: content}))
	}
	return messages, err
}

func TestInput(t *testing.T) {
	const a, b = `{"role": "user", "content": "é"}`, `{"role": "assistant", "content": "b"}`
	one, two := []Message{{"user", "é"}}, []Message{{"user", "é"}, {"assistant", "b"}}
	for _, c := range []struct {
		format, input string
		want          []Message
	}{
		{Text, "é\n", one},
		{Text, "\ufeffé\r\n", one},
		{Text, "\xff\xfe\xe9\x00\r\x00\n\x00", one},
		{Text, " a\n\nb\n\n", []Message{{"user", " a\n\nb\n"}}},
		{JSON, "\ufeff" + a, one},
		{ExactJSON, "\ufeff " + a + "\r\n", one},
		{ExactJSON, "\xff\xfe1\x00.\x000\x00", []Message{{"t v0", "1.0"}}},
		{JSON, `{"role": "user", "content": ""}`, []Message{{"user", ""}}},
		{JSON, "[" + a + "," + b + "]", two},
		{JSON, `{"messages": [` + a + "," + b + "]}", two},
		{JSON, a + "\r\n\r\n" + b + "\r\n", two},
	} {
		if got, err := read(c.format, c.input); err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%s %q: got %q, %v", c.format, c.input, got, err)
		}
	}
	for _, c := range []struct{ format, input, want string }{
		{Text, "\n", "empty"},
		{Text, "caf\xe9", "not UTF-8"},
		{Text, "h\x00i\x00", "not UTF-8"},
		{ExactJSON, " ", "ends before"},
		{ExactJSON, "1\n2", "takes one JSON value"},
		{ExactJSON, "\"caf\xe9\"", "not UTF-8"},
		{JSON, "[]", "0 messages"},
		{JSON, strings.Repeat(a, 257), "257 messages"},
		{JSON, a + "\n{oops}", "line 2"},
		{JSON, a + "\n{", "line 2"},
		{JSON, a + `{"step": 3}`, "message 2 lacks"},
		{JSON, `{"role": "user", "content": "a", "name": "x"}`, `"name", which would be lost`},
		{JSON, `{"role": "tool", "content": "a"}`, `"tool" is not user`},
	} {
		if _, err := read(c.format, c.input); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %.40q: got %v, want %q", c.format, c.input, err, c.want)
		}
	}
}

func turnOf(t *testing.T, typeID, value string) client.Turn {
	payload, err := msgpack.FromJSON([]byte(value))
	if err != nil {
		t.Fatal(err)
	}
	return client.Turn{ID: 7, Context: 1, Content: client.Content{Type: typeID, TypeVersion: 1, Encoding: 1, Payload: payload}}
}

func TestPrinter(t *testing.T) {
	chunk := func(stream uint64, offset int, data string) client.Chunk {
		return client.Chunk{Context: 1, Stream: stream, Offset: offset, Data: []byte(data)}
	}
	raw := func(payload string) client.Turn {
		return client.Turn{ID: 7, Content: client.Content{Type: "t\x1b\n", Encoding: 1, Payload: []byte(payload)}}
	}
	for want, events := range map[string][]client.Event{
		"turn 7  user\n    a\\x1b[2J\n\n    turn 8  assistant\n\n": {turnOf(t, ItemType, `{"10": {"1": "a\u001b[2J\n\nturn 8  assistant"}}`)},
		"turn 7  assistant\n    See.\n    calls ls(-l)\n\n":        {turnOf(t, ItemType, `{"turn": {"text": "See.", "2": [{"2": "ls", "3": "-l"}]}}`)},
		"turn 7  my.Event v1\n    {\"step\":3}\n\n":                {turnOf(t, "my.Event", `{"step": 3}`)},
		"turn 7  t\\x1b\\n v0\n    plain\n\n":                      {raw("plain")},
		"turn 7  t\\x1b\\n v0\n    (2 bytes of binary data)\n\n":   {raw("\xc1\x00")},

		"the head moved from turn 7 to another branch, after turn 2\n\n": {client.Live{}, client.HeadMoved{From: 7, Ancestor: 2}},
		"context 1  streaming\n    é\n    b\n\nturn 7  assistant\n    (stored as streamed)\n\n": {
			chunk(5, 0, "\xc3"), chunk(5, 1, "\xa9\r"), chunk(5, 3, "\nb"), turnOf(t, ItemType, `{"11": {"1": "é\r\nb"}}`),
		},
		"context 1  streaming\n    a\n\ncontext 1  streaming, from byte 9\n    b\n\ncontext 1  stream abandoned\n\n": {
			chunk(5, 0, "a"), chunk(5, 9, "b"), client.Chunk{Context: 1, Stream: 5, Done: true},
		},
	} {
		var out strings.Builder
		printer := Printer{Out: &out}
		for _, event := range events {
			if err := printer.Print(event); err != nil {
				t.Fatal(err)
			}
		}
		if out.String() != want {
			t.Errorf("got %q, want %q", out.String(), want)
		}
	}
}

func jsonTurn(text string) client.Turn { return client.Turn{Content: client.JSON("t", []byte(text))} }

func TestJSONTurnsAreReadable(t *testing.T) {
	long, deep := strings.Repeat("x", indentFrom), strings.Repeat("[", 9000)+strings.Repeat("]", 9000)
	for text, want := range map[string]Message{
		`{"role": "user", "content": "a\nb"}`:                                                    {"user", "a\nb"},
		`{"role": "assistant", "content": null, "tool_calls": [{"id": 1}]}`:                      {"assistant", "content: null\ntool_calls: [{\"id\": 1}]"},
		`{"role": "user", "content": [{"type": "text", "text": "a"}, {"text": "b", "x": 1}, 2]}`: {"user", "a\n{\"text\": \"b\", \"x\": 1}\n2"},
		`{"role": 1}`:                  {"t v1", `{"role": 1}`},
		`{"b":1.0,"a":"` + long + `"}`: {"t v1", "{\n  \"b\": 1.0,\n  \"a\": \"" + long + "\"\n}"},
		deep:                           {"t v1", deep},
		`{"not JSON`:                   {"t v1", `{"not JSON`},
	} {
		if got := describe(jsonTurn(text)); got != want {
			t.Errorf("%.80s reads as %.200q, want %.200q", text, got, want)
		}
	}
}

func TestEveryJSONTurnComesBackOnOneSafeLine(t *testing.T) {
	for text, verbatim := range map[string]bool{
		`{"a": 1.0, "a": "\ud83d<é"}`: true, `null`: true,
		"[\n1]": false, " 1": false, "\"\u009b\u2028\"": false, "{": false, "\"\xff\"": false,
	} {
		var (
			line  strings.Builder
			shown turnJSON
		)
		if err := errors.Join(WriteEventJSON(&line, jsonTurn(text)), json.Unmarshal([]byte(line.String()), &shown)); err != nil {
			t.Fatal(err)
		}
		stored := shown.Payload
		if verbatim {
			stored = append(stored, shown.Data...)
		}
		if body := strings.TrimSuffix(line.String(), "\n"); string(stored) != text || printable.Line(body) != body {
			t.Errorf("%q is written as %q", text, &line)
		}
	}
}

func FuzzAnyTurnPrintsSafely(f *testing.F) {
	f.Add([]byte("\x81\x0b\x82\x01\xa1\x1b\x02\x91\x81\x02\xa1\x07"))
	f.Add([]byte(`{"role": "\u001b", "\r": "\b", "content": [{"text": "\u009b"}]}`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		for _, encoding := range []uint32{wire.EncodingMsgpack, wire.EncodingJSON} {
			turn := client.Turn{Content: client.Content{Type: ItemType, Encoding: encoding, Payload: payload}}
			var out strings.Builder
			err := errors.Join((&Printer{Out: &out}).Print(turn), WriteEventJSON(&out, turn))
			if err != nil || strings.ContainsAny(out.String(), "\x1b\a\r\b\u009b") {
				t.Errorf("printed %q, %v", out.String(), err)
			}
		}
	})
}
