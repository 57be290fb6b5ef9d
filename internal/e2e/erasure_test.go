//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/turnlog"
)

// hasty shortens an erasure's waits for readers.
func (s store) hasty() store {
	s.env = append(slices.Clone(s.env), "CXSTORE_TEST_TUNING=grace=100ms")
	return s
}

func (s store) purge(t *testing.T, flags ...string) (report turnlog.Purge) {
	t.Helper()
	if err := json.Unmarshal([]byte(s.run(t, append([]string{"purge", "--json"}, flags...)...)), &report); err != nil {
		t.Fatal(err)
	}
	return report
}

func wantMatch(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
			t.Errorf("nothing matches %q in:\n%.3000s", pattern, text)
		}
	}
}

func erasureMetrics(t *testing.T, server *testenv.Server) string {
	t.Helper()
	page := request(t, http.MethodGet, server.URL+"/metrics", nil)
	return strings.Join(regexp.MustCompile(`(?m)^cxstore_(eras|expir).*`).FindAllString(page, -1), "\n")
}

func TestAPurgeLeavesNoSecretInTheBucket(t *testing.T) {
	t.Parallel()
	for backend, open := range backends {
		for _, writer := range []string{"this program", "the first release"} {
			for _, company := range []string{"beside a frontend", "alone"} {
				t.Run(backend+"/written by "+writer+"/"+company, func(t *testing.T) {
					t.Parallel()
					s := open(t)
					first := s
					if writer == "the first release" {
						first = s.released(t)
					}
					sc, server := setScene(t, s.hasty(), first)
					sc.deleteSecrets(t, server)
					if company == "alone" {
						server.Kill()
					}
					purgeSecrets(t, sc)
					if company != "alone" {
						sc.wantOthersWhole(t, server)
						server.Stop()
					}
					sc.wantOthersWhole(t, sc.serve(t))
					sc.wantSecretsGone(t) // nothing has brought one back
				})
			}
		}
	}
}

func purgeSecrets(t *testing.T, sc *scene) {
	planned := sc.purge(t, "--dry-run")
	sc.wantSecretsFound(t)
	done := sc.purge(t)
	sc.wantSecretsGone(t)
	for _, report := range []turnlog.Purge{planned, done} {
		if report.Deletions != 3 || report.Contexts != 1 || report.Turns != 9 || report.Objects == 0 || report.Repacked != 1 {
			t.Errorf("a purge planned %+v, and did %+v", planned, done)
		}
	}
}

func TestAPurgeSaysWhatItFreedAndWhatItCannotReach(t *testing.T) {
	t.Parallel()
	s := onFolder(t).hasty()
	s.wantRefusal(t, 1, "holds no store", "purge")
	s.wantRefusal(t, 1, "holds no store", "purge", "--dry-run")
	if entries, _ := os.ReadDir(s.url); len(entries) > 0 {
		t.Errorf("a purge of nothing left %v", entries)
	}

	sc, server := setScene(t, s, s)
	sc.deleteSecrets(t, server)
	must(s.bucket(t).Create(t.Context(), "damaged/log/1.0", []byte("kept by a repair")))(t)
	wantMatch(t, cxstore(t, "status", "--addr", server.Addr), `^Awaiting erasure +3 deletions, since .* ago`, `^Erasure due +.*\(in 2[34]h`)
	wantMatch(t, erasureMetrics(t, server), `backlog_deletions 3$`, `backlog_age_seconds \d`, `due_timestamp_seconds 1\.\d+e\+09$`)
	wantMatch(t, s.run(t, "purge", "--dry-run"), `^Would erase 1 context, 9 turns and `, `^Would remove 1 temporary file`)
	wantMatch(t, s.run(t, "purge"), `^Erased 1 context, 9 turns and .*, for 3 deletions`, `^Removed \d+ objects .* 1 pack\.`,
		`^Removed 1 temporary file`, `1 object under damaged/`, `not reach old versions`)
	wantMatch(t, cxstore(t, "status", "--addr", server.Addr), `^Awaiting erasure +nothing$`)
	wantMatch(t, erasureMetrics(t, server), `backlog_deletions 0$`, `erasures_total 1$`, `erased_turns_total 9$`, `erasure_failures_total 0$`)
	wantMatch(t, s.run(t, "purge"), `^No deletion was waiting`)
}

func TestWithoutTheRightToDeleteErasureSaysSoAndHarmsNothing(t *testing.T) {
	t.Parallel()
	for name, through := range sdks {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			service := testenv.MinIO(t)
			owner := through(service).hasty()
			s := owner
			s.env = slices.Concat(s.env, service.KeysThatDeleteOnly(t, "log/*", "tables/*", "checks/*"))
			sc, server := setScene(t, s, s, "--erase-within", "1s")
			sc.deleteSecrets(t, server)

			server.Await("the alarm's line", func() bool { return strings.Contains(server.Logs(), "erasure is overdue") })
			s.wantRefusal(t, 1, "s3:DeleteObject", "purge")
			wantMatch(t, cxstore(t, "status", "--addr", server.Addr), `^Erasure due +.*overdue`, `^Last erasure failed +.*s3:DeleteObject`)
			wantMatch(t, erasureMetrics(t, server), `backlog_deletions 3$`, `erasure_failures_total [1-9]`, `erasure_problem\{reason="[^:]*: access to bucket .* is denied`)
			sc.wantSecretsFound(t)
			sc.wantOthersWhole(t, server)

			server.Stop()
			s.wantRefusal(t, 1, "s3:DeleteObject", "purge")
			owner.purge(t)
			sc.wantSecretsGone(t)
			sc.wantOthersWhole(t, s.serve(t))
		})
	}
}

func sayWithTTL(t *testing.T, server *testenv.Server, name string, ttl time.Duration) {
	t.Helper()
	request(t, http.MethodPost, server.URL+"/v1/commit", fmt.Appendf(nil,
		`{"steps":[{"context":"@%s","turns":[{"type_id":"t","json":"said by %[1]s"}],"set":{"ttl_seconds":%d}}]}`, name, ttl/time.Second))
}

func TestAContextExpiresAfterARestartAndIsErasedUnasked(t *testing.T) {
	t.Parallel()
	for name, open := range backends {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := open(t).hasty()
			server := s.serve(t)
			sayWithTTL(t, server, "lasting", time.Hour)
			sayWithTTL(t, server, "brief", 2*time.Second)
			server.Kill()
			if len(s.dump(t).holders("", "said by brief")) == 0 {
				t.Fatal("the search misses the payload")
			}

			server = s.serve(t, "--erase-within", "1s")
			server.Await("an erasure", func() bool { return strings.Contains(erasureMetrics(t, server), "erasures_total 1") })
			wantStatus(t, http.MethodGet, server.URL+"/v1/contexts/@brief", nil, http.StatusNotFound)
			expectIn(t, server, "/v1/contexts/@lasting/turns", "said by lasting")
			if keys := s.dump(t).holders("", "brief"); len(keys) > 0 {
				t.Errorf("the expired context is still in %q", keys)
			}
		})
	}
}

func TestRetentionAndPurgeNeedAnUpgrade(t *testing.T) {
	t.Parallel()
	s := onFolder(t).hasty().withFixture(t, "489f360")
	s.wantRefusal(t, 1, "run 'cxstore upgrade'", "serve", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", "--retention", "30d")
	s.wantRefusal(t, 1, "run 'cxstore upgrade'", "purge")
	s.wantFormat(t, 1)

	s.run(t, "upgrade")
	server := s.serve(t, "--retention", "1s")
	server.Await("every context to expire", func() bool {
		return strings.Contains(request(t, http.MethodGet, server.URL+"/v1/stats", nil), `"contexts":0,`)
	})
	server.Await("their count", func() bool { return !strings.Contains(erasureMetrics(t, server), "expired_contexts_total 0") })
}

func TestNeitherAnImportNorAnAppendOnlyServerLetsAnythingGo(t *testing.T) {
	t.Parallel()
	s := onFolder(t).hasty()
	server := s.serve(t)
	sayWithTTL(t, server, "due", time.Second)
	server.Kill()
	if s.purge(t, "--dry-run").Deletions > 0 {
		t.Skip("this machine is so busy that the context expired before the kill")
	}
	time.Sleep(time.Second)
	s.run(t, "import", fixture(t, "489f360", "archive.tar.zst"))

	server = s.serve(t, "--append-only")
	wantStatus(t, http.MethodDelete, server.URL+"/v1/contexts/@due", nil, http.StatusForbidden)
	s.wantRefusal(t, 1, "append-only", "purge")
	expectIn(t, server, "/v1/access", `"append_only":true`)
	expectIn(t, server, "/v1/contexts/@due/turns", "said by due")
	server.Stop()

	if report := s.purge(t); report.Contexts != 1 {
		t.Errorf("a purge with no frontend did %+v; want the context that was due", report)
	}
}
