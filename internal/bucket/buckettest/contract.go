package buckettest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/bucket"
)

// Contract tests all that [bucket.Bucket] promises. Each call of open must
// return an empty bucket.
func Contract(t *testing.T, open func(*testing.T) bucket.Bucket) {
	for _, clause := range []struct {
		name string
		test func(subject)
	}{
		{"missing objects", subject.missingObjects},
		{"create keeps the first content", subject.createKeepsFirst},
		{"ranges", subject.ranges},
		{"swap needs the current version", subject.swapNeedsVersion},
		{"one concurrent create wins", subject.oneCreateWins},
		{"concurrent swaps lose no update", subject.swapsLoseNothing},
		{"listing by prefix", subject.listing},
		{"listing after a key", subject.listingAfter},
		{"listing of several pages", subject.longListing},
		{"a deleted key is free", subject.deletedKeyIsFree},
		{"slices stay with their owners", subject.slicesAreOwned},
		{"an ended context stops a request", subject.endedContext},
		{"the start-up check passes", subject.passesCheck},
	} {
		t.Run(clause.name, func(t *testing.T) { clause.test(subject{open(t), t, t.Context()}) })
	}
}

// A subject is the bucket under test.
type subject struct {
	bucket.Bucket

	t   *testing.T
	ctx context.Context
}

func (s subject) missingObjects() {
	_, _, err := s.Get(s.ctx, "no/such/key")
	s.want("Get", err, bucket.ErrNotFound)
	_, err = s.GetRange(s.ctx, "nothing", 0, 1)
	s.want("GetRange", err, bucket.ErrNotFound)
	s.want("Delete", s.Delete(s.ctx, "no/such/key"), nil)
	s.wantListing("")
	s.wantListing("no/such/")
}

func (s subject) createKeepsFirst() {
	// The largest is past the size at which an SDK would go multipart.
	for _, size := range []int{0, 1, 10 << 10, 17 << 20} {
		key, data := "size/"+strconv.Itoa(size), Noise(size)
		version := s.create(key, data)
		for _, rival := range [][]byte{data, append(data[:size:size], 'x')} {
			_, err := s.Create(s.ctx, key, rival)
			s.want("second Create of "+key, err, bucket.ErrExists)
		}
		if got := s.wantContent(key, data); got != version || got == "" {
			s.t.Errorf("Get of %s gives version %q, but Create gave %q", key, got, version)
		}
	}
}

func (s subject) ranges() {
	s.create("digits", []byte("0123456789"))
	s.create("empty", nil)
	for _, c := range []struct {
		key            string
		offset, length int64
		want           string
	}{
		{"digits", 0, 1, "0"},
		{"digits", 3, 4, "3456"},
		{"digits", 0, 10, "0123456789"},
		{"digits", 8, 5, "89"},
		{"digits", 8, math.MaxInt64 / 2, "89"},
		{"digits", 10, 1, ""},
		{"digits", 99, 4 << 20, ""},
		{"empty", 0, 1, ""},
	} {
		if got, err := s.GetRange(s.ctx, c.key, c.offset, c.length); err != nil || string(got) != c.want {
			s.t.Errorf("GetRange(%s, %d, %d) = %q, %v; want %q", c.key, c.offset, c.length, got, err, c.want)
		}
	}
}

func (s subject) swapNeedsVersion() {
	first := s.create("manifest", []byte("one"))
	second, err := s.Swap(s.ctx, "manifest", []byte("two"), first)
	s.want("Swap", err, nil)
	for _, wrong := range []bucket.Version{first, ""} {
		_, err = s.Swap(s.ctx, "manifest", []byte("three"), wrong)
		s.want(fmt.Sprintf("Swap from version %q", wrong), err, bucket.ErrChanged)
	}
	if got := s.wantContent("manifest", []byte("two")); got != second {
		s.t.Errorf("Get gives version %q, but Swap gave %q", got, second)
	}

	_, err = s.Swap(s.ctx, "absent", []byte("one"), first)
	s.want("Swap of a missing object", err, bucket.ErrChanged)
	s.wantListing("", "manifest")
}

func (s subject) oneCreateWins() {
	for round := range 5 {
		key := fmt.Sprintf("race/%d/slot", round)
		var wins atomic.Int32
		var racers sync.WaitGroup
		for racer := range 8 {
			racers.Go(func() {
				data := []byte{byte(racer)}
				if _, err := s.Create(s.ctx, key, data); err != nil {
					s.want("a losing Create", err, bucket.ErrExists)
					return
				}
				wins.Add(1)
				s.wantContent(key, data)
			})
		}
		racers.Wait()
		if wins.Load() != 1 {
			s.t.Errorf("%d creates of %s won", wins.Load(), key)
		}
	}
}

func (s subject) swapsLoseNothing() {
	const writers, each = 4, 5
	s.create("tally", nil)
	var group errgroup.Group
	for range writers {
		group.Go(func() error {
			for done := 0; done < each; {
				tally, version, err := s.Get(s.ctx, "tally")
				if err == nil {
					_, err = s.Swap(s.ctx, "tally", append(tally, '|'), version)
				}
				if err == nil {
					done++
				} else if !errors.Is(err, bucket.ErrChanged) {
					return err
				}
			}
			return nil
		})
	}
	s.want("counting", group.Wait(), nil)
	s.wantContent("tally", bytes.Repeat([]byte("|"), writers*each))
}

func (s subject) listing() {
	keys := []string{"log/1/1", "log/1/2", "log/10/1", "logbook", "odd/a b+c%20é", "tables/1-1"}
	for _, key := range keys {
		s.create(key, []byte(key))
	}
	s.wantListing("", keys...)
	s.wantListing("log", keys[:4]...)
	s.wantListing("log/", keys[:3]...)
	s.wantListing("log/1", keys[:3]...)
	s.wantListing("log/1/", keys[:2]...)
	s.wantListing("log/1/2", keys[1])
	s.wantListing("log/2")
	for object, err := range s.List(s.ctx, "log/", "") {
		if err != nil || object.Size != int64(len(object.Key)) {
			s.t.Errorf("List yields %+v, %v; want the size of its key", object, err)
		}
		break // which the driver must survive
	}
}

func (s subject) listingAfter() {
	keys := []string{"log/1-1", "log/1/1", "log/1/3", "log/10/1", "log/2/a b+c", "tables/1-1"}
	for _, key := range keys {
		s.create(key, nil)
	}
	s.wantListingAfter("", "log/1/3", keys[3:]...)
	s.wantListingAfter("log/", "a", keys[:5]...)
	s.wantListingAfter("log/", "log/", keys[:5]...)
	s.wantListingAfter("log/", "log/1/", keys[1:5]...)
	s.wantListingAfter("log/", "log/1/1", keys[2:5]...)
	s.wantListingAfter("log/", "log/1/2", keys[2:5]...)
	s.wantListingAfter("log/", "log/2/a b", keys[4])
	s.wantListingAfter("log/", "log/2/a b+c")
	s.wantListingAfter("log/", "m")
	s.wantListingAfter("log/1/1", "log/1/1")
}

func (s subject) longListing() {
	keys := make([]string, 1010) // a page of S3's has 1000
	var group errgroup.Group
	group.SetLimit(16)
	for i := range keys {
		keys[i] = fmt.Sprintf("many/%04d", i)
		group.Go(func() error {
			_, err := s.Create(s.ctx, keys[i], []byte{1})
			return err
		})
	}
	s.want("Create", group.Wait(), nil)
	s.wantListing("many/", keys...)
	s.wantListingAfter("many/", keys[4], keys[5:]...)
}

func (s subject) deletedKeyIsFree() {
	s.create("log/1/1", []byte("old"))
	s.want("Delete", s.Delete(s.ctx, "log/1/1"), nil)
	_, _, err := s.Get(s.ctx, "log/1/1")
	s.want("Get after Delete", err, bucket.ErrNotFound)
	s.wantListing("")
	s.create("log/1/1", []byte("new"))
	s.want("Delete of a missing neighbour", s.Delete(s.ctx, "log/none"), nil) // as an erasure tries its right
	s.wantContent("log/1/1", []byte("new"))
}

func (s subject) slicesAreOwned() {
	given := []byte("kept")
	s.create("key", given)
	clear(given)
	whole, _, _ := s.Get(s.ctx, "key")
	clear(whole)
	part, _ := s.GetRange(s.ctx, "key", 0, 2)
	clear(part)
	s.wantContent("key", []byte("kept"))
}

func (s subject) endedContext() {
	version := s.create("key", []byte("kept"))
	ended, cancel := context.WithCancel(s.ctx)
	cancel()
	_, _, err := s.Get(ended, "key")
	s.want("Get", err, context.Canceled)
	_, err = s.GetRange(ended, "key", 0, 1)
	s.want("GetRange", err, context.Canceled)
	_, err = s.Create(ended, "other", nil)
	s.want("Create", err, context.Canceled)
	_, err = s.Swap(ended, "key", nil, version)
	s.want("Swap", err, context.Canceled)
	_, err = Collect(ended, s, "")
	s.want("List", err, context.Canceled)
	s.want("Delete", s.Delete(ended, "key"), context.Canceled)
	s.wantListing("", "key")
	s.wantContent("key", []byte("kept"))
}

func (s subject) passesCheck() {
	s.want("Check", bucket.Check(s.ctx, s), nil)
	s.wantListing("")
}

func (s subject) create(key string, data []byte) bucket.Version {
	s.t.Helper()
	version, err := s.Create(s.ctx, key, data)
	if err != nil {
		s.t.Fatal(err)
	}
	return version
}

func (s subject) want(what string, got, want error) {
	s.t.Helper()
	if !errors.Is(got, want) {
		s.t.Errorf("%s returns %v; want %v", what, got, want)
	}
}

func (s subject) wantContent(key string, want []byte) bucket.Version {
	s.t.Helper()
	got, version, err := s.Get(s.ctx, key)
	if err != nil || !bytes.Equal(got, want) {
		s.t.Errorf("Get(%s) = %.30q, %v; want %.30q", key, got, err, want)
	}
	return version
}

func (s subject) wantListing(prefix string, want ...string) {
	s.t.Helper()
	s.wantListingAfter(prefix, "", want...)
}

func (s subject) wantListingAfter(prefix, after string, want ...string) {
	s.t.Helper()
	objects, err := sorted(s.List(s.ctx, prefix, after))
	if err != nil || !slices.EqualFunc(objects, want, func(o bucket.Object, key string) bool { return o.Key == key }) {
		s.t.Errorf("List(%q, %q) = %v, %v; want %v", prefix, after, objects, err, want)
	}
}

// Noise returns size bytes that do not compress, the same for the same size.
func Noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8), byte(size >> 16)}).Read(data)
	return data
}
