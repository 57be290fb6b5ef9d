package httpapi

import (
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	gone    = `{"error":{"code":404}}`
	ofTypeU = `{"context":"@a","turns":[{"type_id":"u","json":0}]}`
)

// A pollCase starts with the turns 1 and 2 in @a, which is context 1, and an empty @b.
type pollCase struct {
	query string
	// The poll must sleep through each of these commits, and be woken by last, if there is one.
	quiet []string
	last  string
	want  string
}

var pollCases = map[string]pollCase{
	"a new turn": {
		"@a/turns?after_turn_id=2", []string{say("b", "3"), `{"context":"@a","set":{"title":"x"}}`, `{"context":"@b","delete":true}`},
		say("a", "4"), `{"turns":[{"data":4}],"next_after_turn_id":4}`,
	},
	"a turn of the type": {
		"1/turns?after_turn_id=1&type_id=u", []string{say("a", "3"), `{"context":1,"head":1}`, say("a", "4")},
		ofTypeU, `{"turns":[{"turn_id":5}],"next_after_turn_id":5}`,
	},
	"no turn of the type":  {"@a/turns?after_turn_id=0&type_id=u", []string{say("a", "3")}, "", `{"turns":[],"next_after_turn_id":3}`},
	"a head moved forward": {"@b/turns?after_turn_id=0", nil, `{"context":"@b","head":1}`, `{"turns":[{"turn_id":1}]}`},
	"a head moved back":    {"@a/turns?after_turn_id=2", nil, `{"context":"@a","head":1}`, headMoved},
	"a discard":            {"@a/turns?after_turn_id=1&type_id=u", []string{say("a", "3")}, `{"context":"@a","head":0,"discard":true}`, headMoved},
	"a deletion":           {"@b/turns?after_turn_id=0", nil, `{"context":"@b","delete":true}`, gone},
	"a deletion by id":     {"1/turns?after_turn_id=2", []string{`{"context":1,"set":{"name":"c"}}`}, `{"context":1,"delete":true}`, gone},
	"an expiry":            {"@b/turns?after_turn_id=0", nil, `{"context":"@b","set":{"ttl_seconds":1}}`, gone},
	"a name taken away":    {"@a/turns?after_turn_id=2", nil, `{"context":1,"set":{"name":"c"}}`, gone},
	"a name given anew":    {"@a/turns?after_turn_id=2", nil, `{"context":1,"delete":true},` + say("a", "3"), headMoved},
	"a name created":       {"@c/turns?after_turn_id=0", []string{say("d", "3")}, `{"context":"@c"}`, `{"meta":{"context_id":4},"turns":[]}`},
	"a name set":           {"@c/turns?after_turn_id=0", nil, `{"context":1,"set":{"name":"c"}}`, `{"turns":[{},{}]}`},
	"no such name":         {"@c/turns?after_turn_id=0", nil, "", gone},
}

const pollTime = maxWaitSeconds * time.Second

func inPolledSite(t *testing.T, test func(localSite)) {
	t.Helper()
	inFakeTime(t, func(t *testing.T) {
		s := newLocalSite(t, new(bucket.Memory))
		defer s.close()
		s.commit(say("a", "1"), say("a", "2"), `{"context":"@b"}`)
		test(s)
	})
}

// poll starts one, and returns when it has nothing more to do.
func (s localSite) poll(query string) <-chan response {
	answer := make(chan response, 1)
	go func() {
		answer <- s.do(http.MethodGet, fmt.Sprint("/v1/contexts/", query, "&wait=", maxWaitSeconds), "")
	}()
	synctest.Wait()
	return answer
}

func TestAPollWaitsUntilItsAnswerChanges(t *testing.T) {
	t.Parallel()
	for name, c := range pollCases {
		t.Run(name, func(t *testing.T) { inPolledSite(t, c.run) })
	}
}

func (c pollCase) run(s localSite) {
	start, answer := time.Now(), s.poll(c.query)
	for _, steps := range c.quiet {
		s.commit(steps)
		synctest.Wait()
	}
	if len(answer) > 0 {
		s.t.Fatalf("answered too soon, with %s", (<-answer).body)
	}
	if c.last != "" {
		s.commit(c.last)
	}
	(<-answer).has(c.want)
	if took := time.Since(start); c.last == "" && took != pollTime || c.last != "" && took >= importCheck {
		s.t.Errorf("answered after %v", took)
	}
}

func TestAPollWithSomethingToSayDoesNotWait(t *testing.T) {
	t.Parallel()
	inPolledSite(t, func(s localSite) {
		for query, want := range map[string]string{
			"@a/turns?after_turn_id=1": `{"turns":[{"turn_id":2}]}`, "@b/turns?after_turn_id=1": headMoved,
			"9/turns?after_turn_id=0": gone, "@deleted/turns?after_turn_id=1": gone, "@a/turns?after_turn_id=9": gone,
			"@b/turns?after_turn_id=0&view=pretty": `{"error":{"code":422}}`,
		} {
			answer := s.poll(query)
			if len(answer) == 0 {
				s.t.Errorf("%s is waiting", query)
			}
			(<-answer).has(want)
		}
	})
}

func TestAPollNoticesARedactionThatBringsItsType(t *testing.T) {
	t.Parallel()
	inPolledSite(t, func(s localSite) {
		start, answer := time.Now(), s.poll("@a/turns?after_turn_id=0&type_id="+turnlog.RedactedType)
		s.do(http.MethodPost, "/v1/turns/1/redact", "").is(http.StatusOK)
		if (<-answer).has(`{"turns":[{"turn_id":1}]}`); time.Since(start) >= pollTime {
			s.t.Error("it slept on")
		}
	})
}

func TestAPollNoticesANameThatAnImportBrings(t *testing.T) {
	t.Parallel()
	inPolledSite(t, func(s localSite) {
		start, answer, source := time.Now(), s.poll("@c/turns?after_turn_id=0"), cas.Sum(nil)
		must(s.store.Do(s.t.Context(), turnlog.BeginImport{Source: source, LastContext: 1}))
		must(s.store.Do(s.t.Context(), turnlog.ImportContexts{Source: source, Contexts: []turnlog.Context{{ID: 3, Name: "c", Created: start}}}))
		if (<-answer).has(`{"meta":{"context_id":3}}`); time.Since(start) > importCheck {
			s.t.Error("it slept on")
		}
	})
}
