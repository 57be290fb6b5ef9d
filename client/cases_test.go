package client_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

// A sharedCase is one that every language's client passes. testdata/clients/README.md has the format.
// Its values stay JSON text, since Go's strings and floats would lose lone surrogates and digits.
type sharedCase struct {
	Case   string
	Flags  []string
	Bucket string
	Tokens []string
	Each   []json.RawMessage
	Calls  []json.RawMessage
}

type members = map[string]json.RawMessage

func TestSharedCases(t *testing.T) {
	t.Parallel()
	testdata := filepath.Join(testenv.Root(t), "testdata")
	files, err := filepath.Glob(filepath.Join(testdata, "clients", "*.json"))
	if check(t, err); len(files) == 0 {
		t.Fatal("there are no cases")
	}
	for _, file := range files {
		source, err := os.ReadFile(file)
		check(t, err)
		cases := decode[[]sharedCase](t, source)
		if len(cases) == 0 {
			t.Errorf("%s has no cases", file)
		}
		for _, c := range cases {
			t.Run(filepath.Base(file)+"/"+c.Case, func(t *testing.T) {
				t.Parallel()
				c.run(t, testdata)
			})
		}
	}
}

func (c sharedCase) run(t *testing.T, testdata string) {
	bucket := t.TempDir()
	if c.Bucket != "" {
		check(t, os.CopyFS(bucket, os.DirFS(filepath.Join(testdata, c.Bucket))))
	}
	env := []string{"CXSTORE_TOKEN_LIST=" + strings.Join(c.Tokens, "\n")}
	s := session{t: t, addr: testenv.Launch(t, env, append(c.Flags, "--bucket", bucket)...).Ready().Addr}
	if c.Each == nil {
		c.Each = []json.RawMessage{json.RawMessage("null")}
	}
	if len(c.Each) == 0 || len(c.Calls) == 0 {
		t.Fatal("the case calls nothing")
	}
	for _, each := range c.Each {
		bound := members{"each": each}
		for i, call := range c.Calls {
			if problem := s.try(expand(t, call, bound), bound); problem != "" {
				t.Fatalf("call %d, with $each = %.80s: %s", i+1, each, problem)
			}
		}
	}
}

// try makes a call, and says what is wrong with its outcome.
func (s *session) try(text json.RawMessage, bound members) (problem string) {
	t, call := s.t, decode[call](s.t, text)
	operation, known := operations[call.Call]
	if !known {
		return "unknown operation " + call.Call
	}
	for key := range decode[members](t, text) {
		if !slices.Contains(strings.Fields(keysOfAnyCall+" "+operation.keys), key) {
			return "unknown key " + key
		}
	}
	result, err := s.perform(operation, call)
	switch {
	case call.Error != nil && call.Want != nil:
		return "a call that fails has no result"
	case err != nil && call.Error != nil:
		return mismatch(t, "error", encode(t, errorView(err)), call.Error, false)
	case err != nil:
		return err.Error()
	case call.Error != nil:
		return "it succeeded"
	}
	got := encode(t, result)
	if call.Pick != "" {
		items := decode[[]json.RawMessage](t, got)
		for i := range items {
			items[i] = lookUp(t, items[i], call.Pick)
		}
		got = encode(t, items)
	}
	if call.As != "" {
		bound[call.As] = got
	}
	if call.Want == nil {
		return ""
	}
	return mismatch(t, "result", got, call.Want, call.Pick != "")
}

var reference = regexp.MustCompile(`^"\$([a-z].*)"$`)

// expand puts values in the place of references, $repeat and $integer.
func expand(t *testing.T, value json.RawMessage, bound members) json.RawMessage {
	if match := reference.FindSubmatch(value); match != nil {
		return lookUp(t, encode(t, bound), string(match[1]))
	}
	switch value[0] {
	case '[':
		items := decode[[]json.RawMessage](t, value)
		for i := range items {
			items[i] = expand(t, items[i], bound)
		}
		return encode(t, items)
	case '{':
		object := decode[members](t, value)
		for key := range object {
			object[key] = expand(t, object[key], bound)
		}
		if digits, ok := object["$integer"]; ok {
			return json.RawMessage(decode[string](t, digits))
		}
		if repeat, ok := object["$repeat"]; ok {
			parts := decode[[2]json.RawMessage](t, repeat)
			if parts[0][0] == '"' {
				return encode(t, strings.Repeat(decode[string](t, parts[0]), decode[int](t, parts[1])))
			}
			return encode(t, slices.Repeat(decode[[]json.RawMessage](t, parts[0]), decode[int](t, parts[1])))
		}
		return encode(t, object)
	}
	return value
}

func lookUp(t *testing.T, value json.RawMessage, path string) json.RawMessage {
	for key := range strings.SplitSeq(path, ".") {
		if value = children(t, value)[key]; value == nil {
			t.Fatalf("there is no %s", path)
		}
	}
	return value
}

// children returns an object's members, or an array's items by their index.
func children(t *testing.T, value json.RawMessage) members {
	if value[0] != '[' {
		return decode[members](t, value)
	}
	items := members{}
	for i, item := range decode[[]json.RawMessage](t, value) {
		items[strconv.Itoa(i)] = item
	}
	return items
}

// mismatch describes the first difference. Unless whole, an object may have more keys than are wanted.
func mismatch(t *testing.T, path string, got, want json.RawMessage, whole bool) string {
	differs := fmt.Sprintf("%s is %.300s, want %.300s", path, got, want)
	if got == nil {
		return path + " is missing"
	}
	if want[0] != '{' && want[0] != '[' {
		return unless(decode[any](t, got) == decode[any](t, want), differs)
	}
	wanted := children(t, want)
	if part, ok := wanted["$contains"]; ok {
		return unless(strings.Contains(decode[string](t, got), decode[string](t, part)), differs)
	}
	if bound, ok := wanted["$above"]; ok && bound[0] == '"' {
		return unless(decode[string](t, got) > decode[string](t, bound), differs)
	} else if ok {
		return unless(decode[int64](t, got) > decode[int64](t, bound), differs)
	}
	if got[0] != want[0] {
		return differs
	}
	found := children(t, got)
	if (whole || want[0] == '[') && len(found) != len(wanted) {
		return differs
	}
	for _, key := range slices.Sorted(maps.Keys(wanted)) {
		if problem := mismatch(t, path+"."+key, found[key], wanted[key], whole || key == "data" || key == "attributes"); problem != "" {
			return problem
		}
	}
	return ""
}

func unless(fine bool, problem string) string {
	if fine {
		return ""
	}
	return problem
}

func decode[T any](t *testing.T, text []byte) (value T) {
	t.Helper()
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	decoder.UseNumber()
	check(t, decoder.Decode(&value))
	return value
}

func encode(t *testing.T, value any) json.RawMessage {
	t.Helper()
	text, err := json.Marshal(value)
	check(t, err)
	return text
}
