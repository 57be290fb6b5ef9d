package httpapi

import (
	"bufio"
	"encoding/json"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/msgpack"
)

var replyBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, 64<<10) }}

// A reply streams JSON through a fixed buffer, however long it gets. Until that
// buffer first fills, the reply can still be replaced with an error.
type reply struct {
	msgpack.JSONWriter
	sink
	empty bool // the innermost object or array has no member yet
}

// sink sends the header with the first bytes.
type sink struct {
	writer  http.ResponseWriter
	status  int
	started bool
	err     error // set once the client takes no more
}

func (s *sink) Write(data []byte) (n int, err error) {
	if !s.started {
		if s.writer.Header().Get("Content-Type") == "" {
			s.writer.Header().Set("Content-Type", "application/json")
		}
		s.writer.WriteHeader(s.status)
		s.started = true
	}
	n, s.err = s.writer.Write(data)
	return n, s.err
}

func newReply(w http.ResponseWriter) *reply {
	r := &reply{sink: sink{writer: w, status: http.StatusOK}}
	r.acquire()
	return r
}

func (r *reply) acquire() {
	r.Out = replyBuffers.Get().(*bufio.Writer)
	r.Out.Reset(&r.sink)
}

func (r *reply) flush() error { return r.Out.Flush() }

func (r *reply) release() {
	r.Out.Reset(nil)
	replyBuffers.Put(r.Out)
	r.Out = nil
}

// restart drops what is buffered, and reports whether that was everything.
func (r *reply) restart(status int) bool {
	r.Out.Reset(&r.sink)
	r.status = status
	return !r.started
}

// open starts an object or array, and close ends one or more.
func (r *reply) open(bracket string) {
	r.Literal(bracket)
	r.empty = true
}

func (r *reply) close(brackets string) {
	r.Literal(brackets)
	r.empty = false
}

// next starts an element of an array.
func (r *reply) next() *reply {
	if !r.empty {
		r.Literal(",")
	}
	r.empty = false
	return r
}

// key starts a member of an object. The name is ours, and needs no escapes.
func (r *reply) key(name string) *reply {
	buffer := r.Out.AvailableBuffer()
	if !r.empty { // as next does, but without a write of its own
		buffer = append(buffer, ',')
	}
	r.empty = false
	r.Encoded(append(append(append(buffer, '"'), name...), '"', ':'))
	return r
}

func (r *reply) null()               { r.Literal("null") }
func (r *reply) flag(on bool)        { r.Literal(strconv.FormatBool(on)) }
func (r *reply) text(s string)       { r.Text([]byte(s)) }
func (r *reply) number(n uint64)     { r.Uint(n, false) }
func (r *reply) id(id uint64)        { r.Encoded(r.appendID(r.Out.AvailableBuffer(), id)) }
func (r *reply) hash(hash cas.Hash)  { r.Bytes(hash[:], msgpack.Hex) }
func (r *reply) unixMS(at time.Time) { r.Encoded(appendUnixMS(r.Out.AvailableBuffer(), at)) }

func (r *reply) appendID(dst []byte, id uint64) []byte {
	if r.QuoteIntegers {
		return append(strconv.AppendUint(append(dst, '"'), id, 10), '"')
	}
	return strconv.AppendUint(dst, id, 10)
}

func appendUnixMS(dst []byte, at time.Time) []byte {
	return strconv.AppendInt(dst, max(at.UnixMilli(), 0), 10)
}

func (r *reply) idOrNull(id uint64) {
	if id == 0 {
		r.null()
	} else {
		r.id(id)
	}
}

func (r *reply) textOrNull(s string) {
	if s == "" {
		r.null()
	} else {
		r.text(s)
	}
}

// marshal writes a small value through encoding/json.
func (r *reply) marshal(value any) error {
	text, err := json.Marshal(value)
	r.Encoded(text)
	return err
}
