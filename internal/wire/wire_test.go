package wire

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func statusOf(err error) uint32 {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Status
	}
	return 0
}

func TestEveryTruncationIsRefused(t *testing.T) {
	for name, v := range vectors() {
		body := v.message.Encode(nil)
		for size := range body {
			if _, raw := v.message.(Raw); raw || size == 0 && v.kind == TypeHello {
				continue
			}
			if _, err := decodeLike(v.message, v.flags, body[:size]); statusOf(err) != 400 {
				t.Errorf("%s cut to %d bytes: %v, want 400", name, size, err)
			}
		}
	}
}

func TestLimits(t *testing.T) {
	turn := func(c Content) AppendTurn { return AppendTurn{NewTurn: NewTurn{Content: c}} }
	half := NewTurn{Content: Content{Size: MaxPayload / 2}}
	long, large := Step{Turns: make([]TimedTurn, MaxCommitTurns/2)}, Step{Turns: []TimedTurn{{NewTurn: half}}}
	for name, c := range map[string]struct {
		message Message
		status  uint32
	}{
		"longest key":         {AppendTurn{Key: make([]byte, MaxKeyLen)}, 0},
		"long key":            {AppendTurn{Key: make([]byte, MaxKeyLen+1)}, 413},
		"longest type":        {turn(Content{Type: strings.Repeat("t", MaxTypeLen)}), 0},
		"long type":           {turn(Content{Type: strings.Repeat("t", MaxTypeLen+1)}), 422},
		"type not UTF-8":      {turn(Content{Type: "\xff"}), 422},
		"unknown compression": {turn(Content{Compression: 2}), 400},
		"largest payload":     {turn(Content{Size: MaxPayload}), 0},
		"large payload":       {turn(Content{Size: MaxPayload + 1}), 413},
		"empty batch":         {Batch{}, 422},
		"longest batch":       {Batch{Turns: make([]NewTurn, MaxBatchTurns)}, 0},
		"long batch":          {Batch{Turns: make([]NewTurn, MaxBatchTurns+1)}, 413},
		"large batch":         {Batch{Turns: []NewTurn{half, half, half}}, 413},
		"large chunk":         {Stream{Op: StreamChunk, Data: make([]byte, MaxChunkLen+1)}, 413},
		"unknown step":        {Stream{Op: 4}, 400},
		"longest commit":      {Commit{Steps: []Step{long, long}}, 0},
		"long commit":         {Commit{Steps: []Step{long, long, large}}, 413},
		"large commit":        {Commit{Steps: []Step{large, large, large}}, 413},
		"most steps":          {Commit{Steps: make([]Step, MaxCommitSteps)}, 0},
		"many steps":          {Commit{Steps: make([]Step, MaxCommitSteps+1)}, 413},
		"many labels":         {Commit{Steps: []Step{{Set: Change{Labels: new(make([]string, MaxLabels+1))}}}}, 413},
		"id and name":         {Target{1, "n"}, 422},
		"unknown order":       {List{Order: ByID + 1}, 400},
	} {
		if _, err := decodeLike(c.message, 0, c.message.Encode(nil)); statusOf(err) != c.status {
			t.Errorf("%s: %v, want status %d", name, err, c.status)
		}
	}
	body := Subscribe{}.Encode(nil)
	body[len(body)-1] = 0x80
	if err := new(Subscribe).Decode(body, 0); statusOf(err) != 400 {
		t.Errorf("an unknown option: %v, want 400", err)
	}
}

func TestADescriptionCanGrowWithinAList(t *testing.T) {
	first, second := Description{Name: "a"}, Description{Name: "b"}
	body := appendSized(AppendCount(appendSized(ID(0).Encode(nil), ""), 2), append(first.Encode(nil)[CountLen:], "a later field"...))
	var page Page
	if err := page.Decode(second.Encode(body)); err != nil || !reflect.DeepEqual(page.Contexts, []Description{first, second}) {
		t.Errorf("got %+v, %v", page, err)
	}
}

func TestHelloLayouts(t *testing.T) {
	for _, hello := range []Hello{
		{Version: 1, Metadata: []byte(` {"token": "s"}`)},
		{Version: 1, Tag: "app", Metadata: []byte("not JSON")},
		{Documented: true, Version: 1, Tag: "{unclosed"},
		{Documented: true, Version: 1, Tag: "42"},
	} {
		var got Hello
		if err := got.Decode(hello.Encode(nil)); err != nil || !reflect.DeepEqual(got, hello) {
			t.Errorf("%+v decodes as %+v, %v", hello, got, err)
		}
	}
}

func TestErrorInPlainText(t *testing.T) {
	var got Error
	if err := got.Decode(appendSized(le.AppendUint32(nil, 404), "context")); err != nil || got.Status != 404 || got.Message != "context" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestCRCCoversEveryBit(t *testing.T) {
	frame := AppendFrame([]byte("an earlier frame"), Header{Type: TypePing, Flags: FlagCRC, ID: 1}, Raw("hi"))[16:]
	for i := range 8 * len(frame) {
		damaged := slices.Clone(frame)
		damaged[i/8] ^= 1 << (i % 8)
		header := ParseHeader(damaged)
		if _, err := CheckCRC(header, damaged[HeaderLen:]); err == nil && header.Flags.Has(FlagCRC) {
			t.Errorf("a change of bit %d goes unnoticed", i)
		}
	}
}

// meteredReader notes the largest buffer that it is given.
type meteredReader struct {
	io.Reader
	largest int
}

func (r *meteredReader) Read(p []byte) (int, error) {
	r.largest = max(r.largest, cap(p))
	return r.Reader.Read(p)
}

func TestReadBodyDoesNotTrustTheLength(t *testing.T) {
	r := &meteredReader{Reader: strings.NewReader("short")}
	if _, err := ReadBody(r, Header{Len: MaxBody}, nil); !errors.Is(err, io.ErrUnexpectedEOF) || r.largest > 2<<20 {
		t.Errorf("got %v after a buffer of %d bytes", err, r.largest)
	}
	want := bytes.Repeat([]byte("0123456"), 1<<20)
	if got, err := ReadBody(bytes.NewReader(want), Header{Len: uint32(len(want))}, nil); err != nil || !bytes.Equal(got, want) {
		t.Errorf("a long body reads as %d bytes, %v", len(got), err)
	}
}

func TestHotPathsDoNotAllocate(t *testing.T) {
	turn, list := vectors()["append"].message.(AppendTurn), vectors()["get-range-reply"].message.(Turns)
	turn.Root, turn.Type = nil, "cxdb.ConversationItem"
	var (
		buf     []byte
		gotTurn AppendTurn
		gotList = Turns{Layout: list.Layout}
		failure error
	)
	allocations := testing.AllocsPerRun(10, func() {
		buf = AppendFrame(buf[:0], Header{Type: TypeAppendTurn}, turn)
		failure = errors.Join(gotTurn.Decode(buf[HeaderLen:], 0), gotList.Decode(list.Encode(buf[:0])))
	})
	if allocations != 0 || failure != nil {
		t.Errorf("%v allocations, error %v", allocations, failure)
	}
}

func TestLayoutLen(t *testing.T) {
	turn := vectors()["event-turn"].message.(EventTurn).Turn
	for _, l := range []Layout{{}, {Payloads: true}, {Stamps: true}, {Redacted: true}, {true, true, true}} {
		if got, want := l.Len(len(turn.Type), len(turn.Payload)), len(turn.Encode(nil, l)); got != want {
			t.Errorf("%+v: Len is %d, want %d", l, got, want)
		}
	}
}

// FuzzDecode gives each body to every decoder. What one accepts must be stable under encoding.
func FuzzDecode(f *testing.F) {
	models := append(slices.Collect(maps.Values(vectors())),
		vector{TypeStatus, 0, Status{Epoch: 2, LastCheckpoint: time.Unix(1, 0).UTC(), Frontends: []Frontend{{Role: "sequencer"}}}})
	for _, v := range models {
		f.Add(v.message.Encode(nil))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, v := range models {
			first, err := decodeLike(v.message, v.flags, body)
			if err != nil {
				if statusOf(err) == 0 {
					t.Fatalf("%T fails with %v, which is not fit to send", v.message, err)
				}
				continue
			}
			if v.kind == TypeError { // JSON replaces what is not UTF-8 in a plain text
				continue
			}
			encoded := first.Encode(nil)
			if second, err := decodeLike(v.message, v.flags, encoded); err != nil || !bytes.Equal(second.Encode(nil), encoded) {
				t.Fatalf("%#v becomes %#v, %v", first, second, err)
			}
		}
	})
}

// FuzzFrames cuts any stream into frames, which together must be a prefix of it.
func FuzzFrames(f *testing.F) {
	var all []byte
	for _, v := range vectors() {
		all = AppendFrame(all, Header{Type: v.kind, Flags: v.flags, ID: 1}, v.message)
	}
	f.Add(all)
	f.Fuzz(func(t *testing.T, stream []byte) {
		r := bufio.NewReader(bytes.NewReader(stream))
		var rebuilt []byte
		for {
			header, err := ReadHeader(r)
			var body []byte
			if err == nil {
				body, err = ReadBody(r, header, nil)
			}
			if err == nil {
				body, err = CheckCRC(header, body)
			}
			if err != nil {
				if !bytes.HasPrefix(stream, rebuilt) || errors.Is(err, io.EOF) != (len(rebuilt) == len(stream)) {
					t.Fatalf("%v after %d bytes of %d", err, len(rebuilt), len(stream))
				}
				return
			}
			rebuilt = AppendFrame(rebuilt, header, Raw(body))
		}
	})
}
