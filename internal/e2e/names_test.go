package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

// A reply is what a commit, or its refusal, says.
type reply struct {
	status  int
	Results []struct {
		Context uint64 `json:"context_id"`
		Version uint64
	}
	Error struct{ Reason, Message string }
}

func commit(server *testenv.Server, steps string) (r reply, _ error) {
	response, err := http.Post(server.URL+"/v1/commit", "application/json", strings.NewReader(`{"steps":[`+steps+`]}`))
	if err != nil {
		return r, err
	}
	defer response.Body.Close()
	r.status = response.StatusCode
	err = json.NewDecoder(response.Body).Decode(&r)
	return r, err
}

func TestFiftyWritersRaceForOneName(t *testing.T) {
	const writers = 50
	for name, open := range backends {
		t.Run(name, func(t *testing.T) {
			s := open(t).busy()
			servers := []*testenv.Server{s.serve(t), s.serve(t), s.serve(t)}
			awaitAgreement(t, servers...)
			race := func(name, condition string) (winners []reply) {
				replies, errs := make([]reply, writers), make([]error, writers)
				var group sync.WaitGroup
				for i := range writers {
					step := fmt.Sprintf(`{"context":"@%s",%s"turns":[{"type_id":"t","json":%d}]}`, name, condition, i)
					group.Go(func() { replies[i], errs[i] = commit(servers[i%len(servers)], step) })
				}
				group.Wait()
				for i, r := range replies {
					if r.status == http.StatusOK {
						winners = append(winners, r)
					} else if r.Error.Reason != "wrong_version" {
						t.Fatalf("writer %d got %+v, %v", i, r, errs[i])
					}
				}
				return winners
			}

			versions, latest := map[uint64]bool{}, uint64(0)
			for _, r := range race("shared", "") {
				versions[r.Results[0].Version], latest = true, max(latest, r.Results[0].Version)
			}
			if len(versions) != writers {
				t.Errorf("%d writers got versions of their own; want all %d", len(versions), writers)
			}
			if winners := race("shared", fmt.Sprintf(`"if_version":%d,`, latest)); len(winners) != 1 {
				t.Errorf("%d writers won with one version", len(winners))
			}
			if winners := race("claimed", `"if_version":0,`); len(winners) != 1 {
				t.Errorf("%d writers made one name", len(winners))
			}
			for _, server := range servers {
				expectIn(t, server, "/v1/stats", `"contexts":2,`, fmt.Sprintf(`"turns":%d}`, writers+2))
				expectIn(t, server, "/v1/contexts/@shared", fmt.Sprintf(`"head_depth":%d,`, writers))
			}
		})
	}
}

func expectIn(t *testing.T, server *testenv.Server, path string, parts ...string) {
	t.Helper()
	body := request(t, http.MethodGet, server.URL+path, nil)
	for _, part := range parts {
		if !strings.Contains(body, part) {
			t.Errorf("%s gives %.500s, which lacks %s", path, body, part)
		}
	}
}

func TestJSONKeepsItsBytesThroughRestartsAndAnArchive(t *testing.T) {
	const value = `{"b":1.0,"a":18446744073709551616,"a":"\ud83d"}`
	s := onFolder(t)
	server := s.serve(t)
	if r := must(commit(server, `{"context":"@exact","turns":[{"type_id":"t","json":`+value+`}],"set":{"attributes":{"k":"v"}}}`))(t); r.status != http.StatusOK {
		t.Fatal(r)
	}
	check := func(server *testenv.Server) {
		t.Helper()
		expectIn(t, server, "/v1/contexts/@exact/turns", `"data":`+value+`}`, `"version":1,`)
		expectIn(t, server, "/v1/contexts/search?q=attributes.k='v'", `"name":"exact"`)
	}
	check(server)
	server.Kill()
	server = s.serve(t) // from the log
	check(server)
	server.Stop()
	check(s.serve(t)) // from a table

	archive, restored := filepath.Join(t.TempDir(), "all.tar.zst"), onFolder(t)
	s.run(t, "export", "--all", "--out", archive)
	restored.run(t, "import", archive)
	check(restored.serve(t))
}

func TestAnUpgradedStoreGainsNamesAndAnIndex(t *testing.T) {
	s := onFolder(t)
	s.env = []string{"CXSTORE_TEST_TUNING=backfill=1000"}
	old := onFolder(t)
	old.url = s.url
	server := old.released(t).serve(t)
	for i := range 30 {
		request(t, http.MethodPost, server.URL+"/v1/contexts", nil)
		turn := fmt.Sprintf(`{"type_id":"t","type_version":1,"data":{"30":{"1":"tag%d","3":["l%d"]}}}`, i%2, i%3)
		request(t, http.MethodPost, fmt.Sprintf("%s/v1/contexts/%d/append", server.URL, i+1), []byte(turn))
	}
	server.Stop()

	server = s.serve(t)
	search := func() {
		t.Helper()
		expectIn(t, server, "/v1/contexts/search?q=tag='tag0'+AND+label='l0'&limit=1", `"context_id":25,`, `"total_count":5,`)
		expectIn(t, server, "/v1/contexts?tag=tag1&limit=99", `"count":15,`)
	}
	search()
	expectIn(t, server, "/v1/status", `"unindexed":30`)
	const naming = `{"context":1,"if_version":2,"set":{"name":"first"}}`
	if r := must(commit(server, naming))(t); r.Error.Reason != "needs_upgrade" || !strings.Contains(r.Error.Message, "cxstore upgrade") {
		t.Errorf("a commit to format 1 got %+v", r)
	}

	s.run(t, "upgrade")
	expectIn(t, server, "/v1/status", `"unindexed":0`)
	search()
	if r := must(commit(server, naming))(t); r.status != http.StatusOK || r.Results[0].Version <= 2 {
		t.Errorf("a commit after the upgrade got %+v", r)
	}
	expectIn(t, server, "/v1/contexts/@first", `"context_id":1,`)
}
