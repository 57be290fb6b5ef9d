package turnlog

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
)

func TestMain(m *testing.M) {
	// zstd makes channels on first use, and they must not belong to a synctest bubble.
	must(unzipper.DecodeAll(cas.Compress(make([]byte, 4096)), nil))
	os.Exit(m.Run())
}

// tiny makes checkpoints, merges and trimming happen within a few writes.
var tiny = tuning.Values{CheckpointInterval: time.Second, CheckpointSegments: 5, TrimDelay: 2 * time.Second, BlockBytes: 96}

func testConfig(b bucket.Bucket, edits ...func(*Config)) Config {
	config := DefaultConfig(b)
	config.CacheSize = 8 << 20
	for _, edit := range edits {
		edit(&config)
	}
	return config
}

func withTuning(values tuning.Values) func(*Config) { return func(c *Config) { c.Tuning = values } }

func withoutCache(c *Config) { c.CacheSize = 0 }

func alwaysPack(c *Config) { c.LooseLimit = 0 }

// open returns a store that is killed, if need be, when the test ends.
func open(tb testing.TB, b bucket.Bucket, edits ...func(*Config)) *Store {
	tb.Helper()
	s, err := Open(context.Background(), testConfig(b, edits...))
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(s.shutDown)
	return s
}

// must unwraps a result in a test; a failure's stack names the line.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

var background = context.Background()

func text(payload string) NewTurn {
	return NewTurn{Type: "test.Text", TypeVersion: 1, Encoding: 1, Payload: cas.NewBlob([]byte(payload))}
}

func appendText(id ContextID, payloads ...string) Append {
	w := Append{Context: id}
	for _, payload := range payloads {
		w.Turns = append(w.Turns, text(payload))
	}
	return w
}

func create(s *Store) ContextID { return must(s.Do(background, CreateContext{})).Head.Context }

func say(s *Store, id ContextID, payloads ...string) Head {
	return must(s.Do(background, appendText(id, payloads...))).Head
}

// readLast returns the payloads of a context's last turns.
func readLast(v *View, id ContextID, count int) ([]string, error) {
	chain, err := v.Chain(background, id)
	if err != nil {
		return nil, err
	}
	turns, err := chain.Read(background, chain.Len()-count, count)
	if err != nil {
		return nil, err
	}
	var payloads []string
	for payload, err := range v.Payloads(background, turns) {
		if err != nil {
			return nil, err
		}
		payloads = append(payloads, string(payload))
	}
	return payloads, nil
}

func history(s *Store, id ContextID) string {
	return strings.Join(must(readLast(must(s.View(background)), id, 1<<30)), " ")
}

func expectHistory(tb testing.TB, s *Store, id ContextID, want string) {
	tb.Helper()
	if got := history(s, id); got != want {
		tb.Fatalf("context %d holds %q, want %q", id, got, want)
	}
}

func checkpointNow(tb testing.TB, s *Store) {
	tb.Helper()
	check(tb, s.node.Checkpoint(background))
}

func keysUnder(b bucket.Bucket, prefix string) []string {
	var keys []string
	for _, object := range must(buckettest.Collect(background, b, prefix)) {
		keys = append(keys, object.Key)
	}
	return keys
}

func seeded(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

// noise returns bytes that do not compress.
func noise(seed uint64, size int) []byte {
	var key [32]byte
	copy(key[:], fmt.Sprint(seed))
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(key).Read(data)
	return data
}

// decideAlone decides an operation as the sequencer would, and stores nothing.
func decideAlone(s *Store, o rules.Operation, fetched *rules.Fetched) *rules.Decision {
	return new(rules.Decider).Decide(o, rules.Situation{State: s.replica.State(), Fetched: fetched})
}

// makeFormat1 starts an empty store as the first release would have.
func makeFormat1(b bucket.Bucket) {
	first := format.Manifest{Format: 1, Counter: 1, Released: true, Covered: format.Address{Epoch: 1}}
	must(b.Create(background, format.ManifestKey, first.Encode()))
}
