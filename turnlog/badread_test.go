package turnlog

import (
	"bytes"
	"context"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

// A noisyBucket holds sound objects, and flips bits on their way out. It spoils no
// one answer more than twice a minute, since a third time would rightly count as damage.
type noisyBucket struct {
	bucket.Bucket
	// choose returns the bit to flip, or -1.
	choose func(key string, data []byte) int

	mu      sync.Mutex
	spoiled map[string][2]time.Time
}

func noisy(b bucket.Bucket, choose func(key string, data []byte) int) *noisyBucket {
	return &noisyBucket{Bucket: b, choose: choose, spoiled: map[string][2]time.Time{}}
}

func (b *noisyBucket) Get(ctx context.Context, key string) ([]byte, bucket.Version, error) {
	data, version, err := b.Bucket.Get(ctx, key)
	return b.flip(key, data), version, err
}

func (b *noisyBucket) GetRange(ctx context.Context, key string, offset, length int64) ([]byte, error) {
	data, err := b.Bucket.GetRange(ctx, key, offset, length)
	return b.flip(key, data), err
}

func (b *noisyBucket) flip(key string, data []byte) []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(data) == 0 {
		return data
	}
	answer := fmt.Sprint(key, crc32.ChecksumIEEE(data))
	if key == "manifest" { // it may change between two reads
		answer = key
	}
	if bit, last := b.choose(key, data), b.spoiled[answer]; bit >= 0 && time.Since(last[0]) > time.Minute {
		b.spoiled[answer] = [2]time.Time{last[1], time.Now()}
		data[bit/8%len(data)] ^= 1 << (bit % 8)
	}
	return data
}

// inText chooses a bit of a text, wherever that is read.
func inText(text string) func(string, []byte) int {
	return func(_ string, data []byte) int { return max(8*bytes.Index(data, []byte(text)), -1) }
}

func eachHousing(t *testing.T, test func(*testing.T, func(*Config))) {
	for name, limit := range map[string]int{"loose": -1, "packed": 0} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, func(c *Config) { c.LooseLimit, c.CacheSize = limit, 0 }) })
		})
	}
}

func TestABadReadDuringReplayIsNotMadePermanent(t *testing.T) {
	eachHousing(t, func(t *testing.T, housing func(*Config)) {
		b := new(bucket.Memory)
		s := open(t, b)
		id := create(s)
		say(s, id, "precious")
		s.shutDown()

		check(t, open(t, noisy(b, inText("precious")), housing).Close(background))
		expectHistory(t, open(t, b), id, "precious")
	})
}

func TestEveryBadReadIsMadeAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for seed := range uint64(30) {
			sound, random := everyKindOfObject(t), seeded(seed)
			b := noisy(sound, func(string, []byte) int { return random.IntN(1 << 20) })
			s := open(t, b, withoutCache)
			for id := ContextID(1); id <= damagedStoreContexts; id++ {
				expectHistory(t, s, id, payloadOf(id))
				say(s, id, payloadOf(id))
				checkpointNow(t, s) // and so merges
			}
			if found := must(must(s.View(background)).CheckTables(background)); len(found) > 0 {
				t.Fatalf("seed %d: a check found %v", seed, found[0].Damage)
			}
			check(t, s.Close(background))
			s = open(t, sound)
			for id := ContextID(1); id <= damagedStoreContexts; id++ {
				expectHistory(t, s, id, payloadOf(id)+" "+payloadOf(id))
			}
		}
	})
}

// flipInPlace damages a text in the objects under a prefix.
func flipInPlace(b bucket.Bucket, prefix, text string) {
	for _, key := range keysUnder(b, prefix) {
		data, version, _ := b.Get(background, key)
		if at := bytes.Index(data, []byte(text)); at >= 0 {
			data[at] ^= 1
			must(b.Swap(background, key, data, version))
		}
	}
}

func TestADamagedFrameIsNotHousedAndCostsOnlyItsBlob(t *testing.T) {
	eachHousing(t, func(t *testing.T, housing func(*Config)) {
		b := new(bucket.Memory)
		s := open(t, b)
		hit, spared := create(s), create(s)
		say(s, hit, "precious")
		say(s, spared, "neighbour")
		s.shutDown()
		flipInPlace(b, "log/", "precious")

		s = open(t, b, housing)
		checkpointNow(t, s)
		expectHistory(t, s, spared, "neighbour")
		if _, err := readLast(must(s.View(background)), hit, 1); !bucket.IsDamage(err) {
			t.Fatalf("reading the damaged blob gave %v", err)
		}
		for _, key := range keysUnder(b, "") {
			data, _, _ := b.Get(background, key)
			if bytes.Contains(data, []byte("qrecious")) && !strings.Contains(key, "log/") {
				t.Errorf("%s holds the damaged bytes", key)
			}
		}
		if kept := keysUnder(b, "damaged/log/"); len(kept) != 1 {
			t.Errorf("kept %q of the damaged segment", kept)
		}
	})
}

func TestWritingABlobAgainHealsIt(t *testing.T) {
	const payload = "precious"
	losses := map[string]func(b bucket.Bucket, key string){
		"missing": func(b bucket.Bucket, key string) { _ = b.Delete(background, key) },
		"damaged": func(b bucket.Bucket, key string) { flipInPlace(b, key, payload) },
	}
	writes := map[string]func(ContextID) Write{
		"appended": func(id ContextID) Write { return appendText(id, payload) },
		"put":      func(ContextID) Write { return PutBlob{Blob: cas.NewBlob([]byte(payload))} },
	}
	for loss, lose := range losses {
		for way, write := range writes {
			t.Run(loss+" and "+way, func(t *testing.T) {
				eachHousing(t, func(t *testing.T, housing func(*Config)) {
					b := new(bucket.Memory)
					s := open(t, b, housing)
					older, newer := create(s), create(s)
					say(s, older, payload)
					checkpointNow(t, s)
					ref := must(must(s.View(background)).FindBlob(background, cas.Sum([]byte(payload))))
					lose(b, ref.Key())

					must(s.Do(background, write(newer)))
					must(must(s.View(background)).Blob(background, ref.Hash))
					check(t, s.Close(background))
					s = open(t, b)
					expectHistory(t, s, older, payload)
					history(s, newer)
					if counts := must(s.View(background)).Counts(); counts.Blobs != 1 {
						t.Errorf("the counts are %+v", counts)
					}
				})
			})
		}
	}
}

func TestWritingABlobAgainHealsItInTheLog(t *testing.T) {
	eachHousing(t, func(t *testing.T, housing func(*Config)) {
		b := new(bucket.Memory)
		s := open(t, b)
		id := create(s)
		say(s, id, "precious")
		s.shutDown()
		flipInPlace(b, "log/", "precious")

		s = open(t, b, housing)
		say(s, id, "precious")
		expectHistory(t, s, id, "precious precious")
		check(t, s.Close(background))
		expectHistory(t, open(t, b), id, "precious precious")
	})
}

func TestRepeatedBlobsAreCheckedInFewRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := buckettest.Count(new(bucket.Memory))
		s := open(t, b, alwaysPack)
		id := create(s)
		for range 2 {
			b.Reset()
			for n := range 600 {
				say(s, id, fmt.Sprint("payload ", n%200))
			}
			checkpointNow(t, s)
		}
		if packs, blobs := b.Calls("packs/"), b.Calls("blobs/"); len(packs) != 1 || packs[0].Writes() || len(blobs) != 0 {
			t.Errorf("the requests were %v and %v, want one read", packs, blobs)
		}
	})
}

func TestAHomeThatGivesErrorsHoldsUpNoCheckpoint(t *testing.T) {
	eachHousing(t, func(t *testing.T, housing func(*Config)) {
		b := new(bucket.Memory)
		s := open(t, b, housing)
		say(s, create(s), "precious")
		check(t, s.Close(background))
		home := slices.Concat(keysUnder(b, "blobs/"), keysUnder(b, "packs/"))[0]
		s = open(t, buckettest.Intercept(b, func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
			if call.Key == home {
				return buckettest.ErrInjected
			}
			return send(ctx)
		}), housing)
		id := create(s)
		say(s, id, "precious")
		checkpointNow(t, s)
		expectHistory(t, s, id, "precious")
		must(must(s.View(background)).Blob(background, cas.Sum([]byte("precious"))))
	})
}
