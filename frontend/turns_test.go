package frontend_test

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

func TestPaging(t *testing.T) {
	c := start(t).dial()
	id, empty := c.create(), c.create()
	c.fill(id, 10, numbered) // turn n has depth n-1
	for _, test := range []struct {
		kind wire.Type
		body wire.Message
		want string
	}{
		{wire.TypeGetLast, wire.GetLast{Context: id, Limit: 3, Payloads: true}, "789"},
		{wire.TypeGetLast, wire.GetLast{Context: id, Limit: math.MaxUint32, Payloads: true}, "0123456789"},
		{wire.TypeGetLast, wire.GetLast{Context: id, Payloads: true}, ""},
		{wire.TypeGetLast, wire.GetLast{Context: empty, Limit: 3, Payloads: true}, ""},
		{wire.TypeGetBefore, wire.GetBefore{Context: id, Before: 8, Limit: 3, Payloads: true}, "456"},
		{wire.TypeGetBefore, wire.GetBefore{Context: id, Before: 3, Limit: 9, Payloads: true}, "01"},
		{wire.TypeGetBefore, wire.GetBefore{Context: id, Before: 1, Limit: 9, Payloads: true}, ""},
		{wire.TypeGetBefore, wire.GetBefore{Context: id, Limit: 2, Payloads: true}, "89"},
		{wire.TypeGetRange, wire.GetRange{Context: id, From: 2, Limit: 3, Payloads: true}, "234"},
		{wire.TypeGetRange, wire.GetRange{Context: id, Tip: 5, From: 2, Limit: math.MaxUint32, Payloads: true}, "234"},
		{wire.TypeGetRange, wire.GetRange{Context: id, From: math.MaxUint32, Limit: math.MaxUint32, Payloads: true}, ""},
	} {
		turns, _ := c.turns(test.kind, 0, test.body, true)
		var got []byte
		for _, turn := range turns {
			got = append(got, turn.Payload...)
		}
		if string(got) != test.want {
			t.Errorf("%v %+v gave %q, want %q", test.kind, test.body, got, test.want)
		}
	}
}

func TestReplyOptionsAtEverySize(t *testing.T) {
	c := start(t).dial()
	mixed := func(size int) func(int) []byte {
		return func(depth int) []byte {
			return [][]byte{nil, noise(depth, size), bytes.Repeat(numbered(depth%10), size)}[depth%3]
		}
	}
	const everything = wire.FlagSplit | wire.FlagCRC | wire.FlagCompressed | wire.FlagStamps
	for _, shape := range []struct {
		count   int
		payload func(depth int) []byte
		long    bool
	}{
		{9, mixed(2000), false},
		{12, mixed(2200 << 10), true},
		{turnlog.PageTurns + 5, mixed(40), true},
	} {
		id := c.create()
		c.fill(id, shape.count, shape.payload)
		for _, flags := range []wire.Flags{0, everything &^ wire.FlagSplit, everything} {
			turns, frames := c.turns(wire.TypeGetLast, flags, wire.GetLast{Context: id, Limit: math.MaxUint32, Payloads: true}, true)
			if len(turns) != shape.count || (frames > 1) != (shape.long && flags.Has(wire.FlagSplit)) {
				t.Fatalf("%d turns with flags %#x came as %d in %d frames", shape.count, flags, len(turns), frames)
			}
			for depth, turn := range turns {
				payload, compressed := turn.Payload, turn.Compression == wire.CompressionZstd
				if compressed {
					payload = must(cas.Inflate(payload, int(turn.Size))).Bytes()
				}
				if int(turn.Depth) != depth || !bytes.Equal(payload, shape.payload(depth)) ||
					compressed != (flags != 0 && depth%3 == 2 && turn.Size > 1000) || (turn.Context == id) != (flags != 0) {
					t.Fatalf("with flags %#x, turn %d of %d is wrong", flags, depth, shape.count)
				}
			}
		}
		if turns, _ := c.turns(wire.TypeGetLast, 0, wire.GetLast{Context: id, Limit: math.MaxUint32}, false); len(turns) != shape.count {
			t.Errorf("got %d of %d turns without payloads", len(turns), shape.count)
		}
	}
}

func TestOnlyAReplyThatCannotFitAFrameIsRefused(t *testing.T) {
	// Sending 4 GiB would take long; the store can be given one payload many times.
	const count = 4096
	b := new(bucket.Memory)
	store := must(turnlog.Open(t.Context(), turnlog.DefaultConfig(b)))
	must(store.Do(t.Context(), turnlog.CreateContext{}))
	same := turnlog.NewTurn{Payload: must(cas.Inflate(cas.Compress(make([]byte, mib)), mib))}
	for range count / 64 {
		must(store.Do(t.Context(), turnlog.Append{Context: 1, Turns: slices.Repeat([]turnlog.NewTurn{same}, 64)}))
	}
	if err := store.Close(t.Context()); err != nil {
		t.Fatal(err)
	}

	c := start(t, on(b)).dial()
	c.wantStatus(c.call(wire.TypeGetLast, 0, wire.GetLast{Context: 1, Limit: count, Payloads: true}), 413)
	c.send(wire.TypeGetLast, 0, wire.GetLast{Context: 1, Limit: count - 1, Payloads: true})
	if header := must(wire.ReadHeader(c.reader)); header.Type != wire.TypeGetLast || header.Len < (count-1)*mib {
		t.Errorf("got %+v", header)
	}
	c.Close()
}

func TestDamageIsAnErrorAndNeverATornFrame(t *testing.T) {
	b := new(bucket.Memory)
	c := start(t, on(b), noCache).dial()
	id := c.create()
	c.fill(id, 5, func(depth int) []byte { return noise(depth, 5*mib) })
	hash := cas.Sum(noise(4, 5*mib)).String()
	key := "blobs/" + hash[:2] + "/" + hash + ".zst"
	data, version, _ := b.Get(t.Context(), key)
	data[len(data)/2]++
	must(b.Swap(t.Context(), key, data, version))

	for _, request := range []struct {
		limit uint32
		flags wire.Flags
	}{{1, 0}, {5, 0}, {5, wire.FlagSplit}} {
		f := c.call(wire.TypeGetLast, request.flags, wire.GetLast{Context: id, Limit: request.limit, Payloads: true})
		for f.Flags.Has(wire.FlagMore) {
			f = c.next()
		}
		if got := f.refusal(); got.Status != 500 || !strings.Contains(got.Message, key) {
			t.Errorf("%+v gave %v %+v", request, f.Type, got)
		}
	}
	if turns, _ := c.turns(wire.TypeGetRange, 0, wire.GetRange{Context: id, Limit: 4, Payloads: true}, true); len(turns) != 4 {
		t.Errorf("got %d of the sound turns", len(turns))
	}
}
