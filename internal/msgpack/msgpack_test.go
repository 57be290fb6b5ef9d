package msgpack

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"unicode/utf8"
)

func unhex(t testing.TB, digits string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(digits, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// Each pair converts in both directions.
var roundTrips = []struct{ json, msgpack string }{
	{`null`, "c0"}, {`false`, "c2"}, {`true`, "c3"},
	{`127`, "7f"}, {`128`, "cc80"}, {`256`, "cd0100"}, {`65536`, "ce00010000"},
	{`9007199254740993`, "cf0020000000000001"}, {`18446744073709551615`, "cfffffffffffffffff"},
	{`-32`, "e0"}, {`-33`, "d0df"}, {`-129`, "d1ff7f"}, {`-32769`, "d2ffff7fff"},
	{`-9223372036854775808`, "d38000000000000000"},
	{`1.0`, "cb3ff0000000000000"}, {`1e+300`, "cb7e37e43c8800759c"},
	{`"a\u0000\n\"é"`, "a6 61 00 0a 22 c3a9"},
	{`"` + strings.Repeat("x", 32) + `"`, "d920" + strings.Repeat("78", 32)},
	{`"` + strings.Repeat("x", 256) + `"`, "da0100" + strings.Repeat("78", 256)},
	{`[` + strings.Repeat("1,", 15) + `1]`, "dc0010" + strings.Repeat("01", 16)},
	{`{"007":1,"30":[],"a":{}}`, "83 a3303037 01 1e 90 a161 80"},
}

func TestRoundTrips(t *testing.T) {
	for _, c := range roundTrips {
		want := unhex(t, c.msgpack)
		if got, err := FromJSON([]byte(c.json)); err != nil || !bytes.Equal(got, want) {
			t.Errorf("FromJSON(%s) = %x, %v; want %x", c.json, got, err, want)
		}
		if got, err := ToJSON(want); err != nil || string(got) != c.json {
			t.Errorf("ToJSON(%x) = %s, %v; want %s", want, got, err, c.json)
		}
	}
}

func TestValuesThatJSONLacks(t *testing.T) {
	for input, want := range map[string]string{
		"cb7ff8000000000000": `"NaN"`,
		"caff800000":         `"-Infinity"`,
		"ca3dcccccd":         `0.1`,
		"a3 61ff62":          "\"a\ufffdb\"",
		"a3 eda080":          "\"\ufffd\ufffd\ufffd\"",
		"c403 000102":        `"AAEC"`,
		"d30000000000000005": `5`,
		"d6ff 00000001":      `"1970-01-01T00:00:01Z"`,
		"c701 05 ff":         `{"ext_type":5,"data":"/w=="}`,
		"82 ff01 9101 02":    `{"-1":1,"9101":2}`,
	} {
		if got, err := ToJSON(unhex(t, input)); err != nil || string(got) != want {
			t.Errorf("ToJSON(%s) = %s, %v; want %s", input, got, err, want)
		}
	}
}

func TestStyles(t *testing.T) {
	input := unhex(t, "95 05 ff d38000000000000000 c402abcd a5 61c3a9c3a9")
	for style, want := range map[Style]string{
		{Bytes: Hex, QuoteIntegers: true}:   `["5",-1,"-9223372036854775808","abcd","aéé"]`,
		{Bytes: LengthOnly, StringLimit: 4}: `[5,-1,-9223372036854775808,2,"aé"]`,
	} {
		var got bytes.Buffer
		w, r := JSONWriter{bufio.NewWriter(&got), style}, NewReader(input)
		w.Value(&r)
		if err := w.Out.Flush(); err != nil || got.String() != want {
			t.Errorf("%+v gave %s, %v; want %s", style, &got, err, want)
		}
	}
}

func TestBinaryLongerThanTheBuffer(t *testing.T) {
	data := bytes.Repeat([]byte{1, 2, 3, 4, 5, 6, 7}, 10_001)
	got, err := ToJSON(AppendBinary(nil, data))
	if err != nil || string(got) != `"`+base64.StdEncoding.EncodeToString(data)+`"` {
		t.Errorf("the base64 differs from that of the whole (error %v)", err)
	}
}

func TestValidate(t *testing.T) {
	for input, want := range map[string]error{
		"":                                       ErrTruncated,
		"dd ffffffff":                            ErrTruncated,
		"df 7fffffff 0101":                       ErrTruncated,
		"db ffffffff 61":                         ErrTruncated,
		"c9 ffffffff":                            ErrTruncated,
		"cf 00":                                  ErrTruncated,
		"92 91 01":                               ErrTruncated,
		"91 c1":                                  ErrReserved,
		"01 01":                                  ErrTrailing,
		strings.Repeat("91", MaxDepth) + "01":    nil,
		strings.Repeat("91", MaxDepth+1) + "01":  ErrTooDeep,
		strings.Repeat("8101", 1_000_000) + "01": ErrTooDeep,
	} {
		if err := Validate(unhex(t, input)); !errors.Is(err, want) {
			t.Errorf("Validate(%.40s) = %v, want %v", input, err, want)
		}
	}
}

func TestRecordKeysInEverySpelling(t *testing.T) {
	keys := []Key{{1, "one"}, {30, "thirty"}}
	for _, key := range []string{"1e", "cc1e", "d1001e", "a23330", "a3303330", "d9023330", "a6746869727479"} {
		// {"a": {30: "x"}, 1: "first", "1": "again", key: "z"}
		record := Record(unhex(t, "84 a161 811ea178 01 a56669727374 a131 a5616761696e "+key+" a17a"))
		var values [2]Reader
		record.Pick(keys, values[:])
		for i, want := range []string{"first", "z"} {
			picked, _ := values[i].Text()
			if found, _ := record.Text(keys[i]); string(found) != want || string(picked) != want {
				t.Errorf("with the key %s, %v gave %q and picked %q; want %q", key, keys[i], found, picked, want)
			}
		}
	}
}

func TestJSONEncodings(t *testing.T) {
	for _, text := range []string{"\ufeff\"é\"\r\n", "\xff\xfe\"\x00\xe9\x00\"\x00", "\xfe\xff\x00\"\x00\xe9\x00\"", `"\u00e9"`} {
		if got, err := ParseJSON([]byte(text)); got != "é" {
			t.Errorf("ParseJSON(%q) = %v, %v", text, got, err)
		}
	}
	if got, err := ParseJSON([]byte("\xfe\xff\x00\"\xd8\x3d\xde\x00\xff\xfd\x00\"")); got != "😀\ufffd" {
		t.Errorf("UTF-16 with a pair gave %q, %v", got, err)
	}
	if got, err := ParseJSON([]byte(`"\ud83d\ude00 \\ud800 NaN [["`)); got != `😀 \ud800 NaN [[` {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestBadJSONNamesItsCause(t *testing.T) {
	for text, want := range map[string]string{
		`"\ud800"`:                     `\ud800 is a lone surrogate`,
		`"\udc00\ud800"`:               "lone surrogate",
		"{\n \"a\": \"\xe9\"}":         "line 2, column 8: byte 0xe9 is invalid UTF-8",
		"\"a\x00\"":                    "NUL",
		"{\x00}\x00":                   "UTF-16",
		"\xff\xfe\"\x00\x00\xd8\"\x00": "UTF-16 has a lone surrogate",
		"\xfe\xff\x00\"\xdc\x00":       "UTF-16 has a lone surrogate",
		"\xff\xfe1\x00\n":              "middle of a character",
		`[NaN]`:                        "no NaN",
		`[-Infinity]`:                  "no NaN or Infinity",
		`18446744073709551616`:         "does not fit 64 bits",
		`1e999`:                        "does not fit 64 bits",
		`{} {}`:                        "more text follows",
		`{"a":`:                        "ends before",
		`"\`:                           "ends before",
		`{a}`:                          "column 2: invalid character 'a'",
		strings.Repeat("[", 1_000_000): "deeper than 256",
		"[" + strings.Repeat("0,", maxJSONValues) + "0]": "more than 2000000 values",
	} {
		if _, err := FromJSON([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("FromJSON(%.30q) = %v, want an error with %q", text, err, want)
		}
	}
}

func FuzzReader(f *testing.F) {
	for _, c := range roundTrips {
		f.Add(unhex(f, c.msgpack))
	}
	f.Add(unhex(f, "82 d7ff0000000100000002 c0 01 c70cff000000007fffffffffffffff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		key := Key{1, "a"}
		texts, _ := Record(data).Open(key).Texts(key)
		for text := range texts.All {
			if !bytes.Contains(data, text) {
				t.Fatalf("%q is not in the input", text)
			}
		}
		quick, general := NewReader(data), NewReader(data)
		got, ok := quick.Text()
		if want := general.Scalar(); ok != (want.Kind == String) || ok && !bytes.Equal(got, want.data) || !bytes.Equal(quick.rest, general.rest) {
			t.Fatalf("Text read %q, %v, but Scalar read %+v", got, ok, want)
		}
		r := NewReader(data)
		whole := len(r.Raw()) == len(data) && r.Err() == nil
		text, err := ToJSON(data)
		if whole != (err == nil) && !errors.Is(err, ErrTooDeep) {
			t.Fatalf("Raw read one whole value: %v, but ToJSON says %v", whole, err)
		}
		if err == nil && (!json.Valid(text) || !utf8.Valid(text)) {
			t.Fatalf("invalid JSON: %q", text)
		}
	})
}

func FuzzFromJSON(f *testing.F) {
	for _, c := range roundTrips {
		f.Add([]byte(c.json))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		first, err := FromJSON(text)
		if err != nil {
			return
		}
		rendered, err := ToJSON(first)
		if err != nil {
			t.Fatal(err)
		}
		if second, err := FromJSON(rendered); err != nil || !bytes.Equal(first, second) {
			t.Fatalf("%x became %s and then %x, %v", first, rendered, second, err)
		}
	})
}
