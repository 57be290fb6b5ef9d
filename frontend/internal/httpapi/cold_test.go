package httpapi

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

// These tests run on a fake clock, on which only a bucket request takes time.
const roundTrip = 50 * time.Millisecond

// writeThread leaves what an agent's checkpointer would in a quiet store, where each
// payload becomes an object of its own. It returns the depths of each type's turns.
func writeThread(s localSite, pace time.Duration) map[string][]string {
	depths, depth := make(map[string][]string), 0
	turn := func(kind string, size int) string {
		depths[kind], depth = append(depths[kind], strconv.Itoa(depth)), depth+1
		return fmt.Sprintf(`{"type_id":"some.framework.%s","json":"%d %x"}`, kind, depth, noise(size/2))
	}
	for step := range 400 {
		turns := []string{turn("message", 1024), turn("checkpoint", 300)}
		if step%4 == 0 {
			turns = append(turns, turn("writes", 100))
		}
		if step%33 == 4 {
			turns = append(turns, turn("summary", 600))
		}
		s.commit(`{"context":"@thread","turns":[`+strings.Join(turns, ",")+`]}`, `{"context":"@other","turns":[{"type_id":"t","json":1}]}`)
		time.Sleep(pace)
	}
	return depths
}

func TestResumingAColdThreadTakesFewRoundTrips(t *testing.T) {
	t.Parallel()
	for name, pace := range map[string]time.Duration{"one table": 0, "several tables": time.Second} {
		t.Run(name, func(t *testing.T) { inFakeTime(t, func(t *testing.T) { resumeColdThread(t, pace) }) })
	}
}

func resumeColdThread(t *testing.T, pace time.Duration) {
	memory := new(bucket.Memory)
	s := newLocalSite(t, memory)
	depths := writeThread(s, pace)
	last := s.do(http.MethodGet, "/v1/contexts/@thread/turns?limit=31", "").turns()
	s.close()

	counter := buckettest.Count(buckettest.Delay(memory, roundTrip))
	s = newLocalSite(t, counter)
	defer s.close()
	time.Sleep(10 * time.Second) // by when its lease has lapsed
	for _, read := range []struct {
		query         string
		turns, rounds int
	}{
		{"type_id=some.framework.summary", 12, 6}, // the name, the head with the last turns, the other turns, the payloads
		{fmt.Sprint("type_id=some.framework.checkpoint&type_id=some.framework.writes&after_turn_id=", last.Before), 17, 1},
		{"depths=" + strings.Join(depths["checkpoint"][100:115], ","), 15, 1},
		{"depths=" + strings.Join(depths["message"], ","), 400, 2},
	} {
		counter.Reset()
		start := time.Now()
		turns := s.do(http.MethodGet, "/v1/contexts/@thread/turns?"+read.query, "").turns()
		rounds, payloads := int(time.Since(start)/roundTrip), len(counter.Calls("blobs/"))
		if len(turns.Turns) != read.turns || payloads != read.turns || rounds > read.rounds {
			t.Errorf("%.40s gave %d turns, and read %d payloads in %d round trips; want %d in %d", read.query, len(turns.Turns), payloads, rounds, read.turns, read.rounds)
		}
	}
}
