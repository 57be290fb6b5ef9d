package turnlog

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/msgpack"
)

const crowdSize, groupSize = 20_000, 20

// crowd makes a store in several tables, whose contexts are in groups. Those of a
// group share their tag, label, user and attribute, and the start of their name.
func crowd(t *testing.T) *bucket.Memory {
	b := new(bucket.Memory)
	s := open(t, b, alwaysPack)
	var steps []Step
	for i := range crowdSize {
		group := fmt.Sprint("g", i/groupSize)
		payload := must(msgpack.FromJSON(fmt.Appendf(nil, `{"30":{"1":%q,"3":[%[1]q,"all"],"10":{"20":%[1]q}}}`, group)))
		steps = append(steps, Step{Name: fmt.Sprint(group, "/", i), Turns: []NewTurn{{Payload: cas.NewBlob(payload)}}, Set: Change{Attributes: fmt.Appendf(nil, `{"group":%q}`, group)}})
		if len(steps) == MaxCommitSteps {
			commit(s, steps...)
			steps = nil
		}
		if (i+1)%8000 == 0 {
			checkpointNow(t, s)
		}
	}
	check(t, s.Close(background))
	return b
}

// A weighingBucket counts the bytes that are read of tables.
type weighingBucket struct {
	bucket.Bucket
	read atomic.Int64
}

func (b *weighingBucket) GetRange(ctx context.Context, key string, offset, length int64) ([]byte, error) {
	if strings.HasPrefix(key, "tables/") {
		b.read.Add(length)
	}
	return b.Bucket.GetRange(ctx, key, offset, length)
}

func TestALookupCostsWhatIsAskedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := &weighingBucket{Bucket: crowd(t)}
		m := newMeter(b)
		cold := func(what string, lookUp func(*Store)) (rounds int, bytes int64) {
			s := m.openSettled(t)
			b.read.Store(0)
			_, rounds = m.cost(func() { lookUp(s) })
			bytes = b.read.Load()
			time.Sleep(time.Second) // the cache takes in what was read
			if requests, _ := m.cost(func() { lookUp(s) }); requests != 0 {
				t.Errorf("warm, %s made %d requests", what, requests)
			}
			check(t, s.Close(background))
			return rounds, bytes
		}
		finding := func(l Listing, total int) func(*Store) {
			l.Limit, l.Count = groupSize, total > 0
			return func(s *Store) {
				if contexts, page, err := list(must(s.View(background)), l); err != nil || len(contexts) != groupSize || page.Total != total {
					t.Errorf("%+v gave %d contexts of %d, %v", l, len(contexts), page.Total, err)
				}
			}
		}

		if rounds, _ := cold("a name", func(s *Store) { named(s, "g7/141") }); rounds > 4 {
			t.Errorf("a lookup by name took %d round trips", rounds)
		}
		_, scanned := cold("a scan", finding(Listing{Order: ByID, Where: `label ~= "G7"`}, groupSize))
		for _, c := range []struct {
			Listing
			total int
		}{
			{Listing{Order: ByActivity, Tag: "g7"}, groupSize},
			{Listing{Order: ByName, Prefix: "g7/"}, groupSize},
			{Listing{Order: ByActivity, Where: `user = "g7"`}, groupSize},
			{Listing{Order: ByName, Tag: "g7"}, 0},
			{Listing{Order: ByID, Where: `tag = "g7"`}, groupSize},
			{Listing{Order: ByID, Where: `label = "all"`}, crowdSize},
			{Listing{Order: ByID, Where: `label = "g7" AND depth = 0`}, groupSize},
			{Listing{Order: ByID, Where: `user IN ("g7", "g8")`}, 2 * groupSize},
			{Listing{Order: ByID, Where: `attributes.group ^= "g70"`}, 11 * groupSize},
			{Listing{Order: ByID, Where: `name ^= "g7/" OR name = "g8/160"`}, groupSize + 1},
		} {
			what := fmt.Sprintf("%+v", c.Listing)
			if rounds, bytes := cold(what, finding(c.Listing, c.total)); rounds > 5 || bytes > scanned/4 {
				t.Errorf("%s read %d bytes in %d rounds, and a scan reads %d", what, bytes, rounds, scanned)
			}
		}
	})
}
