package turnlog

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

const year = 365 * 24 * time.Hour

// Each bubble's clock starts on the same day, so the second run is a year before the first.
func TestARunWithTheClockAheadAffectsOnlyItsOwnTurns(t *testing.T) {
	b := new(bucket.Memory)
	var id ContextID
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(year)
		s := open(t, b)
		id = create(s)
		say(s, id, "ahead")
		check(t, s.Close(background))
	})
	synctest.Test(t, func(t *testing.T) {
		s := open(t, b)
		other := create(s)
		for _, id := range []ContextID{other, id} {
			time.Sleep(time.Second)
			head := say(s, id, "now")
			if turn := must(must(s.View(background)).Turn(background, head.Turn)); time.Since(turn.Time).Abs() > time.Millisecond {
				t.Errorf("a turn of context %d is stamped %v at %v", id, turn.Time, time.Now())
			}
		}
		time.Sleep(20 * time.Minute)
		for _, object := range must(buckettest.Collect(background, b, "log/")) {
			if object.Size > 25 {
				t.Errorf("%s has not been trimmed", object.Key)
			}
		}
		var recent []ContextID
		for x, err := range must(s.View(background)).Recent(background) {
			check(t, err)
			recent = append(recent, x.ID)
		}
		if len(recent) != 2 || recent[0] != id {
			t.Errorf("by activity, the contexts are %v", recent)
		}
	})
}
