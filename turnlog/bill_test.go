package turnlog

import (
	"context"
	"flag"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
)

var bill = flag.Bool("bill", false, "also count the requests of the high append rates in docs/costs.md")

// TestRequestsAtASteadyRate counts bucket requests on a fake clock, with S3's
// usual latencies. Each append has a key, and a new payload of 10 KiB that
// compresses to a third.
func TestRequestsAtASteadyRate(t *testing.T) {
	for _, test := range []struct {
		rate     int
		duration time.Duration
		mostPuts float64 // a second
	}{{1, 20 * time.Minute, 2.2}, {100, 20 * time.Minute, 105}, {10_000, time.Minute, 120}} {
		t.Run(fmt.Sprint(test.rate, " a second"), func(t *testing.T) {
			if test.rate > 1 && !*bill {
				t.Skip("slow; run with -bill")
			}
			synctest.Test(t, func(t *testing.T) {
				b := buckettest.Count(buckettest.Intercept(new(bucket.Memory), likeS3))
				appendSteadily(open(t, b, func(c *Config) { c.CacheSize = 256 << 20 }), test.rate, test.duration)
				perSecond := func(ops ...bucket.Op) float64 { return float64(len(b.Calls("", ops...))) / test.duration.Seconds() }
				puts := perSecond(bucket.OpCreate, bucket.OpSwap, bucket.OpList)
				t.Logf("a second: %.2f PUTs and LISTs, %.2f GETs", puts, perSecond(bucket.OpGet, bucket.OpGetRange))
				for _, prefix := range []string{format.LogPrefix, "blobs/", "packs/", "tables/"} {
					t.Logf("%s: %.2f PUTs a second", prefix, float64(len(b.Calls(prefix, bucket.OpCreate)))/test.duration.Seconds())
				}
				var tableBytes int64
				for _, info := range must(storage.ReadManifest(background, b)).Tables {
					tableBytes += info.Bytes
				}
				t.Logf("%d bytes of tables a turn", tableBytes/int64(must(storage.ReadManifest(background, b)).Counts.Turns))
				if puts > test.mostPuts {
					t.Errorf("want at most %v PUTs a second", test.mostPuts)
				}
			})
		})
	}
}

func likeS3(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
	if time.Sleep(30 * time.Millisecond); call.Writes() {
		time.Sleep(30 * time.Millisecond)
	}
	return send(ctx)
}

func appendSteadily(s *Store, rate int, duration time.Duration) {
	ids := make([]ContextID, 50)
	for i := range ids {
		ids[i] = create(s)
	}
	var writes sync.WaitGroup
	for n := range rate * int(duration.Seconds()) {
		time.Sleep(time.Second / time.Duration(rate))
		writes.Go(func() {
			w := appendText(ids[n%len(ids)], string(append(noise(uint64(n), 3400), make([]byte, 10<<10-3400)...)))
			w.Key = noise(uint64(n), 16)
			must(s.Do(background, w))
		})
	}
	writes.Wait()
}
