package wire

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/zeebo/blake3"

	"github.com/cxstore/cxstore/internal/testenv"
)

type vector struct {
	kind    Type
	flags   Flags
	message Message
}

// vectors says what each vector of the protocol's document means.
func vectors() map[string]vector {
	payload := []byte("\xa2hi")
	hash, root := Hash(blake3.Sum256(payload)), Hash(bytes.Repeat([]byte{0xbb}, 32))
	content := Content{Type: "t", TypeVersion: 3, Encoding: EncodingMsgpack, Size: 3, Hash: hash, Payload: payload}
	plain, rooted, key := NewTurn{Content: content}, NewTurn{content, &root}, []byte("k")
	stamped := Turn{Context: 1, UnixMilli: 1700000000000, ID: 8, Parent: 7, Depth: 2, Content: content}
	bare := Turn{ID: 8, Parent: 7, Depth: 2, Content: content}
	bare.Payload = nil
	full := Layout{Payloads: true, Stamps: true}
	described := Description{
		Head: Head{1, 8, 2}, Version: 12, CreatedMilli: 1700000000000, ActiveMilli: 1700000001000, Unlisted: true,
		Name: "n", Tag: "app", Title: "T", Labels: []string{"l"}, Attributes: []byte(`{"a":1}`), TTL: time.Hour,
	}
	steps := []Step{
		{Target: Target{Name: "n"}, IfVersion: new(uint64(11)), Head: new(uint64(7)), Turns: []TimedTurn{{rooted, time.UnixMilli(1700000000000)}}},
		{Target: Target{Context: 2}, Set: Change{new("m"), new("T"), &described.Labels, described.Attributes, new(true), nil}},
	}
	deleting := []Step{
		{Target: Target{Context: 1}, Head: new(uint64(7)), Discard: true, Set: Change{TTL: new(time.Hour)}},
		{Target: Target{Name: "m"}, Delete: true},
	}
	redacted := stamped
	redacted.Redacted = true
	results := []StepResult{{Head{1, 8, 2}, 12, "n", []Placed{{8, 7, 2, hash}}}, {Head{Context: 2}, 13, "m", nil}}
	return map[string]vector{
		"hello":                     {TypeHello, 0, Hello{Version: 1, Tag: "app", Metadata: []byte(`{"token":"s"}`)}},
		"hello-reply":               {TypeHello, 0, Welcome{Version: 1, Session: 9}},
		"hello-documented":          {TypeHello, 0, Hello{Documented: true, Version: 1, Tag: "app"}},
		"hello-documented-reply":    {TypeHello, 0, Welcome{Documented: true, Version: 1, Session: 9, Server: "cx"}},
		"create":                    {TypeCreate, 0, ID(0)},
		"fork":                      {TypeFork, 0, ID(7)},
		"get-head-crc":              {TypeGetHead, FlagCRC, ID(1)},
		"get-head-reply":            {TypeGetHead, 0, Head{Context: 1, Turn: 7, Depth: 1}},
		"append":                    {TypeAppendTurn, FlagRoot, AppendTurn{Context: 1, NewTurn: rooted, Key: key}},
		"append-reply":              {TypeAppendTurn, 0, Appended{Context: 1, Turn: 8, Depth: 2, Hash: hash}},
		"get-last":                  {TypeGetLast, 0, GetLast{Context: 1, Limit: 10}},
		"get-last-reply":            {TypeGetLast, 0, Turns{Turns: []Turn{bare}}},
		"get-before":                {TypeGetBefore, 0, GetBefore{Context: 1, Before: 9, Limit: 10, Payloads: true}},
		"get-range":                 {TypeGetRange, FlagSplit | FlagStamps, GetRange{Context: 1, Tip: 8, From: 2, Limit: 10, Payloads: true}},
		"get-range-reply":           {TypeGetRange, FlagStamps | FlagMore, Turns{full, []Turn{stamped}}},
		"get-range-end":             {TypeGetRange, FlagStamps, Turns{Layout: full}},
		"get-blob":                  {TypeGetBlob, 0, hash},
		"get-blob-reply":            {TypeGetBlob, 0, Blob(payload)},
		"attach-fs":                 {TypeAttachFS, 0, AttachFS{Turn: 8, Root: root}},
		"put-blob":                  {TypePutBlob, 0, PutBlob{hash, payload}},
		"put-blob-reply":            {TypePutBlob, 0, BlobStored{hash, true}},
		"error":                     {TypeError, 0, &Error{Status: 404, Code: "NOT_FOUND", Message: "no", Details: map[string]any{}}},
		"batch":                     {TypeBatch, 0, Batch{Context: 1, ExpectedHead: 7, CheckHead: true, Key: key, Turns: []NewTurn{plain, rooted}}},
		"batch-reply":               {TypeBatch, 0, BatchAppended{1, true, []Placed{{8, 7, 2, hash}, {9, 8, 3, hash}}}},
		"subscribe":                 {TypeSubscribe, 0, Subscribe{Context: 1, After: 7, Payloads: true, Chunks: true}},
		"subscribe-from-end":        {TypeSubscribe, 0, Subscribe{Last: 10, FromEnd: true}},
		"subscribe-reply":           {TypeSubscribe, FlagMore, Resume{After: 7}},
		"event-turn":                {TypeEventTurn, FlagMore, EventTurn{true, false, stamped}},
		"event-live":                {TypeEventLive, FlagMore, Resume{After: 8}},
		"event-head-moved":          {TypeEventHeadMoved, FlagMore, HeadMoved{Context: 1, From: 8, Ancestor: 7, Keep: 2}},
		"event-chunk":               {TypeEventChunk, FlagMore, Chunk{Context: 1, Stream: 5, Offset: 4, Type: "t", Data: []byte("hi")}},
		"event-chunk-committed":     {TypeEventChunk, FlagMore, Chunk{Context: 1, Stream: 5, Offset: 6, State: ChunkCommitted, Turn: 8, Type: "t"}},
		"event-end":                 {TypeEventEnd, 0, End{EndDropped, 8}},
		"unsubscribe":               {TypeUnsubscribe, 0, ID(3)},
		"stream-open":               {TypeStream, 0, Stream{Op: StreamOpen, Context: 1, Type: "t"}},
		"stream-chunk":              {TypeStream, 0, Stream{Op: StreamChunk, ID: 5, Data: []byte("hi")}},
		"stream-reply":              {TypeStream, 0, StreamAck{ID: 5, Size: 6}},
		"stream-commit":             {TypeStream, 0, Stream{Op: StreamCommit, ID: 5, Commit: AppendTurn{Context: 1, NewTurn: plain, Key: key}}},
		"stream-abandon":            {TypeStream, 0, Stream{Op: StreamAbandon, ID: 5}},
		"ping":                      {TypePing, 0, Raw("hi")},
		"status":                    {TypeStatus, 0, Raw{}},
		"commit":                    {TypeCommit, 0, Commit{key, steps}},
		"commit-reply":              {TypeCommit, 0, Committed{Steps: results}},
		"get-context":               {TypeGetContext, 0, Target{Name: "n"}},
		"get-context-reply":         {TypeGetContext, 0, described},
		"list":                      {TypeList, 0, List{Order: ByName, Limit: 10, Unlisted: true, Count: true, Tag: "app", Prefix: "n", Where: "id>0", After: "m"}},
		"list-reply":                {TypeList, 0, Page{5, "n", []Description{described}}},
		"get-after":                 {TypeGetAfter, 0, GetAfter{Context: 1, After: 7, Limit: 10, Payloads: true}},
		"event-head-set":            {TypeEventHeadSet, FlagMore, Head{1, 7, 1}},
		"commit-deleting":           {TypeCommit, 0, Commit{key, deleting}},
		"redact":                    {TypeRedact, 0, Redact{Turn: 8}},
		"redact-replacing":          {TypeRedact, 0, Redact{8, true, &content}},
		"redact-reply":              {TypeRedact, 0, Redacted{false, hash}},
		"subscribe-deletions":       {TypeSubscribe, FlagDeletions, Subscribe{Context: 1, After: 7, Deletions: true, NextDeletion: 4}},
		"subscribe-deletions-reply": {TypeSubscribe, FlagMore | FlagDeletions, Resume{7, true, 4}},
		"event-turn-redacted":       {TypeEventTurn, FlagMore | FlagDeletions, EventTurn{true, true, redacted}},
		"event-deleted":             {TypeEventDeleted, FlagMore, Deletion{ID: 4, UnixMilli: 1700000000000, Kind: TurnsDiscarded, Turn: 8, Head: 7, Contexts: []uint64{1}}},
		"event-changed":             {TypeEventChanged, FlagMore, described},
	}
}

// decodeLike decodes a body into a new value of the type and layout of model.
func decodeLike(model Message, flags Flags, body []byte) (Message, error) {
	var into any
	switch model := model.(type) {
	case Raw:
		return Raw(body), nil
	case *Error:
		decoded := new(Error)
		return decoded, decoded.Decode(body)
	case Welcome:
		into = &Welcome{Documented: model.Documented}
	case Turns:
		into = &Turns{Layout: model.Layout}
	case EventTurn:
		into = &EventTurn{Payloads: model.Payloads, Redacted: model.Redacted}
	default:
		into = reflect.New(reflect.TypeOf(model)).Interface()
	}
	var err error
	if flagged, ok := into.(interface{ Decode([]byte, Flags) error }); ok {
		err = flagged.Decode(body, flags)
	} else {
		err = into.(interface{ Decode([]byte) error }).Decode(body)
	}
	return reflect.ValueOf(into).Elem().Interface().(Message), err
}

func documentedFrames(t *testing.T) map[string][]byte {
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "protocol.md"))
	if err != nil {
		t.Fatal(err)
	}
	_, block, _ := strings.Cut(string(page), "```vectors\n")
	block, _, _ = strings.Cut(block, "```")
	frames := map[string][]byte{}
	for entry := range strings.SplitSeq(block, "\n\n") {
		title, digits, _ := strings.Cut(entry, "\n")
		name, _, _ := strings.Cut(strings.TrimPrefix(title, "# "), ":")
		if frames[name], err = hex.DecodeString(strings.Join(strings.Fields(digits), "")); err != nil {
			t.Fatalf("vector %s: %v", name, err)
		}
	}
	return frames
}

func TestVectorsOfTheDocument(t *testing.T) {
	frames, meanings := documentedFrames(t), vectors()
	if len(frames) != len(meanings) {
		t.Errorf("the document has %d vectors, and this test %d", len(frames), len(meanings))
	}
	covered := map[Type]bool{}
	for name, v := range meanings {
		covered[v.kind] = true
		frame := frames[name]
		if got := AppendFrame(nil, Header{Type: v.kind, Flags: v.flags, ID: 1}, v.message); !bytes.Equal(got, frame) {
			t.Errorf("%s encodes as\n%x, but the document has\n%x", name, got, frame)
			continue
		}
		body, err := CheckCRC(ParseHeader(frame), frame[HeaderLen:])
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
		if got, err := decodeLike(v.message, v.flags, body); err != nil || !reflect.DeepEqual(got, v.message) {
			t.Errorf("%s decodes as %+v, %v; want %+v", name, got, err, v.message)
		}
	}
	for kind := range typeNames {
		if !covered[kind] {
			t.Errorf("%v has no vector", kind)
		}
	}
}

func TestCXDBsOwnFrames(t *testing.T) {
	root := func(b byte) Hash { return Hash(bytes.Repeat([]byte{b}, 32)) }
	turn := func(n byte, root *Hash) NewTurn {
		payload := []byte{0x91, n}
		return NewTurn{Content{"cxdb.ConversationItem", 3, EncodingMsgpack, CompressionNone, 2, blake3.Sum256(payload), payload}, root}
	}
	for name, want := range map[string]Message{
		"hello_empty":       Hello{Version: 1},
		"hello_tag":         Hello{Version: 1, Tag: "test-client"},
		"ctx_create_base0":  ID(0),
		"ctx_fork_base123":  ID(123),
		"get_head_ctx42":    ID(42),
		"get_last_default":  GetLast{Context: 1, Limit: 10},
		"get_last_payload":  GetLast{Context: 1, Limit: 5, Payloads: true},
		"append_parent0":    AppendTurn{Context: 1, NewTurn: turn(1, nil)},
		"append_parent7":    AppendTurn{Context: 1, Parent: 7, NewTurn: turn(2, nil)},
		"append_idempotent": AppendTurn{Context: 1, NewTurn: turn(3, nil), Key: []byte("idem-1")},
		"append_with_fs":    AppendTurn{Context: 1, NewTurn: turn(4, new(root(0xbb)))},
		"attach_fs":         AttachFS{Turn: 99, Root: root(0xaa)},
		"put_blob":          PutBlob{blake3.Sum256([]byte("hello blob")), []byte("hello blob")},
	} {
		text, err := os.ReadFile(testenv.Shared(t, "cxdb-samples/frames/"+name+".json"))
		if err != nil {
			t.Fatal(err)
		}
		var sample struct {
			Flags Flags
			Hex   string `json:"payload_hex"`
		}
		if err := json.Unmarshal(text, &sample); err != nil {
			t.Fatal(err)
		}
		if got := hex.EncodeToString(want.Encode(nil)); got != sample.Hex {
			t.Errorf("%s encodes as\n%s, want\n%s", name, got, sample.Hex)
		}
		body, _ := hex.DecodeString(sample.Hex) // it has just been compared with good digits
		if got, err := decodeLike(want, sample.Flags, body); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s decodes as %+v, %v; want %+v", name, got, err, want)
		}
	}
}
