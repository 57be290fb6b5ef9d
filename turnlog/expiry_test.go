package turnlog

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

// expiryLag is how late a context may expire.
const expiryLag = 2 * time.Second

func withRetention(d time.Duration) func(*Config) { return func(c *Config) { c.Retention = d } }

func createWithTTL(s *Store, ttl time.Duration) ContextID {
	return commit(s, Step{Turns: texts("mortal"), Set: Change{TTL: &ttl}})[0].Head.Context
}

// expectExpiry waits until a time, and expects a context to last until then and no longer.
func expectExpiry(t *testing.T, s *Store, id ContextID, at time.Time) {
	t.Helper()
	if time.Sleep(time.Until(at) - 100*time.Millisecond); !exists(s, id) {
		t.Errorf("context %d expired early", id)
	}
	if time.Sleep(expiryLag); exists(s, id) {
		t.Errorf("context %d has not expired", id)
	}
}

func TestATTLRunsFromTheLastChange(t *testing.T) {
	for _, ttl := range []time.Duration{10 * time.Second, 10 * time.Minute} { // before a checkpoint, and after one
		synctest.Test(t, func(t *testing.T) {
			s, start := open(t, new(bucket.Memory)), time.Now()
			idle, renewed, spared := createWithTTL(s, ttl), createWithTTL(s, ttl), createWithTTL(s, ttl)
			heir := fork(s, 1)
			time.Sleep(ttl / 2)
			say(s, renewed, "again")
			commit(s, Step{Context: spared, Set: Change{TTL: new(time.Duration(0))}})

			expectExpiry(t, s, idle, start.Add(ttl))
			expectExpiry(t, s, renewed, start.Add(ttl+ttl/2))
			time.Sleep(2 * ttl)
			expectHistory(t, s, spared, "mortal")
			expectHistory(t, s, heir, "mortal")
			v := must(s.View(background))
			records := collect(v.Deletions(background, 0))
			if len(records) != 2 || records[0].Kind != ContextsExpired || records[0].Contexts[0].ID != idle || v.Counts().Expiring != 0 || s.Stats().ExpiredContexts != 2 {
				t.Errorf("the records are %+v, and the counts %+v", records, v.Counts())
			}
		})
	}
}

func TestATTLOutlastsItsSequencer(t *testing.T) {
	for _, checkpointed := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			b, start := new(bucket.Memory), time.Now()
			s := open(t, b)
			overdue, later := createWithTTL(s, time.Minute), createWithTTL(s, time.Hour)
			if checkpointed {
				checkpointNow(t, s)
			}
			s.shutDown()
			time.Sleep(10 * time.Minute)
			s = open(t, b)
			if time.Sleep(10 * time.Second); exists(s, overdue) {
				t.Error("a context outlived a TTL that ended while no frontend ran")
			}
			expectExpiry(t, s, later, start.Add(time.Hour))
		})
	}
}

// Expiry chooses from what is committed, and a write may be on its way.
func TestAWriteInFlightSavesAContextFromExpiry(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a := c.start()
		id := createWithTTL(a.Store, 10*time.Second)
		time.Sleep(9900 * time.Millisecond)
		segments := a.trapRequests(segmentPuts)
		write := a.NewSession().Submit(appendText(id, "saved"))
		time.Sleep(expiryLag)
		segments.release()
		must(write.Result())
		time.Sleep(expiryLag)
		expectHistory(t, a.Store, id, "mortal saved")
	})
}

func TestRetentionEndsEveryContextThatIsLeftAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const retention = 90 * time.Minute
		s, start := open(t, new(bucket.Memory), withRetention(retention)), time.Now()
		short, long, busy := createWithTTL(s, time.Hour), createWithTTL(s, year), create(s)
		unlisted := commit(s, Step{Set: Change{Unlisted: new(true)}})[0].Head.Context
		expectExpiry(t, s, short, start.Add(time.Hour))
		say(s, busy, "again")
		renewed := time.Now()
		if expectExpiry(t, s, long, start.Add(retention)); exists(s, unlisted) {
			t.Error("an unlisted context outlived the retention")
		}
		expectExpiry(t, s, busy, renewed.Add(retention))
	})
}

func TestNothingExpiresUnderAnAppendOnlySequencer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s := open(t, b)
		id := createWithTTL(s, time.Minute)
		check(t, s.Close(background))
		s = open(t, b, withRetention(time.Minute), func(c *Config) { c.AppendOnly = true })
		time.Sleep(10 * time.Minute)
		expectHistory(t, s, id, "mortal")
	})
}

func sizeOf(b bucket.Bucket) (objects int, bytes int64) {
	for _, object := range must(buckettest.Collect(background, b, "")) {
		objects, bytes = objects+1, bytes+object.Size
	}
	return objects, bytes
}

func TestAStoreWithRetentionStopsGrowing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const day, days, perDay = time.Minute, 60, 8 // real days are slow, even in simulated time
		b := new(bucket.Memory)
		s := open(t, b, withRetention(2*day), withWindow(day), func(c *Config) {
			c.EraseWithin, c.LooseLimit, c.Tuning.TrimDelay, c.Tuning.MinKeyLife = day, 1, day/10, day
		})
		var objects []int
		var bytes []int64
		for n := range days * perDay {
			name := fmt.Sprint("chat ", n)
			steps := []Step{{Name: name, Turns: texts(name, name+" again"), Set: Change{Title: &name, Labels: &[]string{name}}}}
			must(s.Do(background, Commit{Key: []byte(name), Steps: steps}))
			must(s.Do(background, Append{Name: name, Key: []byte(name), Turns: texts(name + " at last")}))
			time.Sleep(day / perDay)
			count, size := sizeOf(b)
			objects, bytes = append(objects, count), append(bytes, size)
		}
		// Ids take more bytes as they grow, and a sample may fall just before a trim.
		half, last := len(bytes)/2, len(bytes)*3/4
		if slices.Max(objects[last:]) > slices.Max(objects[half:last])+4 || slices.Max(bytes[last:]) > slices.Max(bytes[half:last])*105/100 {
			t.Errorf("the store grew from %d objects of %d bytes to %d of %d",
				slices.Max(objects[half:last]), slices.Max(bytes[half:last]), slices.Max(objects[last:]), slices.Max(bytes[last:]))
		}
	})
}
