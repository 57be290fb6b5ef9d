package httpapi

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/tidwall/gjson"
)

// An object reads the members of a JSON object in a request's body. It parses only
// those that are asked for, so one can also be had in its very bytes. Like params,
// it keeps the first fault. A null counts as no value.
type object struct {
	body    []byte
	members map[string]gjson.Result
	// stray is about the first key that is unknown or repeated.
	stray error
	err   error
}

// object reads the body, whatever its content type. An empty one has no members.
func (x *exchange) object(limit int64, known ...string) (*object, error) {
	if x.params.err != nil {
		return nil, x.params.err
	}
	body, err := x.body(limit)
	if err != nil || len(bytes.TrimSpace(body)) == 0 {
		return &object{}, err
	}
	if body, err = msgpack.CheckJSON(body); err != nil {
		return nil, invalid("%w", err)
	}
	whole := gjson.ParseBytes(body)
	whole.Index = len(body) - len(whole.Raw) // after any white space
	o := (&object{body: body}).open(whole, known...)
	return o, o.err
}

// open reads a value of the same body as an object. Of repeated keys, the last counts.
func (o *object) open(value gjson.Result, known ...string) *object {
	inner := &object{body: o.body, members: make(map[string]gjson.Result)}
	if !value.IsObject() {
		inner.reject("expected a JSON object")
		return inner
	}
	value.ForEach(func(key, member gjson.Result) bool {
		isKnown := slices.Contains(known, key.Str)
		switch {
		case inner.stray != nil:
		case !isKnown:
			inner.stray = invalid("unknown key %.80q; the keys here are %s", key.Str, strings.Join(known, ", "))
		case inner.present(key.Str):
			inner.stray = invalid("the key %q comes twice", key.Str)
		}
		if isKnown {
			inner.members[key.Str] = member
		}
		return true
	})
	return inner
}

// strict makes a stray key a fault. CXDB's routes ignore them.
func (o *object) strict() *object {
	o.fail(o.stray)
	return o
}

func (o *object) fail(err error) {
	if o.err == nil {
		o.err = err
	}
}

func (o *object) reject(format string, args ...any) { o.fail(invalid(format, args...)) }

// present is also true of a null.
func (o *object) present(name string) bool { return o.members[name].Exists() }

func (o *object) has(name string) bool { return o.members[name].Type != gjson.Null }

func (o *object) require(names ...string) {
	for _, name := range names {
		if !o.has(name) {
			o.reject("missing required field: %s", name)
		}
	}
}

// raw returns a member's bytes, as they stand in the body.
func (o *object) raw(name string) []byte {
	member := o.members[name]
	return o.body[member.Index:][:len(member.Raw)]
}

// value parses a member, as [msgpack.ParseJSON] would.
func (o *object) value(name string) any {
	if !o.has(name) {
		return nil
	}
	member := o.members[name]
	value, err := msgpack.ParseJSONPart(o.body, member.Index, member.Index+len(member.Raw))
	if err != nil {
		o.reject("%s: %w", name, err)
	}
	return value
}

func (o *object) text(name string) string {
	s, ok := o.value(name).(string)
	if !ok && o.has(name) {
		o.reject("%s must be a string", name)
	}
	return s
}

func (o *object) texts(name string) (texts []string) {
	elements, ok := o.value(name).([]any)
	for i := 0; ok && i < len(elements); i++ {
		var text string
		text, ok = elements[i].(string)
		texts = append(texts, text)
	}
	if !ok && o.has(name) {
		o.reject("%s must be an array of strings", name)
	}
	return texts
}

func (o *object) flag(name string) bool {
	if o.has(name) && !o.members[name].IsBool() {
		o.reject("%s must be true or false", name)
	}
	return o.members[name].Type == gjson.True
}

// wholeNumber parses a number, which may be in quotes.
func (o *object) wholeNumber(name string, bits int) (n uint64, ok bool) {
	member := o.members[name]
	n, err := strconv.ParseUint(cmp.Or(member.Str, member.Raw), 10, bits)
	return n, err == nil
}

func (o *object) uint(name string, bits int) uint64 {
	n, ok := o.wholeNumber(name, bits)
	if !ok && o.has(name) {
		o.reject("%s must be a whole number from 0 to 2^%d-1", name, bits)
	}
	return n
}

// elements returns up to limit of an array's, and how many it has.
func (o *object) elements(name string, limit int) (elements []gjson.Result, count int) {
	if !o.members[name].IsArray() {
		if o.has(name) {
			o.reject("%s must be an array", name)
		}
		return nil, 0
	}
	o.members[name].ForEach(func(_, element gjson.Result) bool {
		if count++; count <= limit {
			elements = append(elements, element)
		}
		return true
	})
	return elements, count
}
