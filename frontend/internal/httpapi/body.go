package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"

	"github.com/dustin/go-humanize"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/msgpack"
)

const (
	maxCreateBody = 64 << 10
	maxAppendBody = cas.MaxSize * 3 / 2 // room for the largest payload in base64
)

// body reads the request's body. Memory follows the bytes that arrive, not the
// length announced.
func (x *exchange) body(limit int64) ([]byte, error) {
	tooLarge := func() error {
		return refuse(http.StatusRequestEntityTooLarge, "the body is over this route's limit of %s", humanize.IBytes(uint64(limit)))
	}
	if x.request.ContentLength > limit {
		return nil, tooLarge()
	}
	if encoding := x.request.Header.Get("Content-Encoding"); encoding != "" && encoding != "identity" {
		return nil, invalid("Content-Encoding %.20q is not supported; send the body uncompressed", encoding)
	}
	body, err := io.ReadAll(http.MaxBytesReader(x.writer, x.request.Body, limit))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return nil, tooLarge()
	}
	if err != nil && statusOf(err) == http.StatusInternalServerError {
		return nil, refuse(http.StatusBadRequest, "the body did not arrive whole: %w", err)
	}
	return body, err
}

// An object reads the members of a JSON object. Like params, it keeps the first
// fault. A null counts as no value.
type object struct {
	members map[string]any
	err     error
}

// object reads the body, whatever its content type. An empty one has no members.
func (x *exchange) object(limit int64) (*object, error) {
	if x.params.err != nil {
		return nil, x.params.err
	}
	body, err := x.body(limit)
	if err != nil || len(bytes.TrimSpace(body)) == 0 {
		return &object{}, err
	}
	value, err := msgpack.ParseJSON(body)
	if err != nil {
		return nil, invalid("%w", err)
	}
	o := newObject(value)
	return o, o.err
}

func newObject(value any) *object {
	members, ok := value.(map[string]any)
	if !ok {
		return &object{err: invalid("expected a JSON object")}
	}
	return &object{members: members}
}

func (o *object) reject(format string, args ...any) {
	if o.err == nil {
		o.err = invalid(format, args...)
	}
}

func (o *object) has(name string) bool { return o.members[name] != nil }

func (o *object) require(names ...string) {
	for _, name := range names {
		if !o.has(name) {
			o.reject("missing required field: %s", name)
		}
	}
}

func (o *object) text(name string) string {
	s, ok := o.members[name].(string)
	if !ok && o.has(name) {
		o.reject("%s must be a string", name)
	}
	return s
}

// uint reads a number, which may be in quotes.
func (o *object) uint(name string, bits int) uint64 {
	digits, _ := o.members[name].(string)
	if number, ok := o.members[name].(json.Number); ok {
		digits = string(number)
	}
	n, err := strconv.ParseUint(digits, 10, bits)
	if err != nil && o.has(name) {
		o.reject("%s must be a whole number from 0 to 2^%d-1", name, bits)
	}
	return n
}
