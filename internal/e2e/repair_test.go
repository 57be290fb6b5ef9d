package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

// command runs one against a server.
func command(t *testing.T, addr string, args ...string) string {
	t.Helper()
	return outputOf(t, testenv.Start(t, nil, testenv.Binary(t), append(args, "--addr", addr)...), args)
}

// crashedStore holds three turns in one context, each in a segment that no checkpoint covers.
func crashedStore(t *testing.T, s store) {
	server := s.serve(t)
	command(t, server.Addr, "append", "new", "one")
	command(t, server.Addr, "append", "1", "two")
	command(t, server.Addr, "append", "1", "three")
	server.Kill()
}

func wantSaid(t *testing.T, addr string, want ...string) {
	t.Helper()
	lines := strings.Split(strings.TrimSpace(command(t, addr, "log", "1", "--json")), "\n")
	for i, line := range lines {
		if len(lines) != len(want) || !strings.Contains(line, `"`+want[i]+`"`) {
			t.Fatalf("the context holds %q, want %q", lines, want)
		}
	}
}

func TestRepairShowsItsPlanAndThenMendsTheLog(t *testing.T) {
	for name, open := range backends {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := open(t)
			crashedStore(t, s)
			if out := s.run(t, "repair"); !strings.Contains(out, "need no repair") {
				t.Fatalf("on a sound store it says %q", out)
			}
			b, segments := s.bucket(t), s.list(t, "log/")
			hit := segments[len(segments)-2].Key
			data, version, _ := b.Get(t.Context(), hit)
			data[len(data)-1]++
			must(b.Swap(t.Context(), hit, data, version))(t)
			s.wantRefusal(t, 3, "cxstore repair", "serve", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")

			before := s.list(t, "")
			s.wantRefusal(t, 3, "changed nothing", "repair")
			s.wantRefusal(t, 3, "changed nothing", "repair", "--yes", "--dry-run")
			if after := s.list(t, ""); !slices.Equal(before, after) {
				t.Fatalf("a plan changed the bucket from %v to %v", before, after)
			}
			out := s.run(t, "repair", "--yes")
			for _, want := range []string{
				"damaged: " + hit, "lost: 1 turn: 2\n", "turn 3 of context 1 followed turn 2, and will follow turn 1", "kept: damaged/" + hit,
			} {
				if !strings.Contains(out, want) {
					t.Errorf("want %q in:\n%s", want, out)
				}
			}
			s.run(t, "verify")
			server := s.serve(t)
			command(t, server.Addr, "append", "1", "four")
			wantSaid(t, server.Addr, "one", "three", "four")
		})
	}
}

func TestRepairBringsBackEachFormatWithoutItsManifest(t *testing.T) {
	for name, format := range map[string]int{"489f360": 1, "v2": 2} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := onFolder(t).withFixture(t, name)
			must(0, os.Remove(filepath.Join(s.url, "manifest")))(t)
			var plan struct {
				Rebuilt, Repaired bool
				Format            int
			}
			must(0, json.Unmarshal([]byte(s.run(t, "repair", "--yes", "--json")), &plan))(t)
			if !plan.Rebuilt || !plan.Repaired || plan.Format != format {
				t.Fatalf("the plan was %+v", plan)
			}
			if format == 1 {
				s.released(t).run(t, "verify")
			}
			s.wantFixture(t, name, format)
		})
	}
}

func TestRepairLeavesALostSegmentToTheFrontendThatHoldsIt(t *testing.T) {
	t.Parallel()
	s := onFolder(t)
	server := s.serve(t)
	command(t, server.Addr, "append", "new", "one")
	segments := s.list(t, "log/")
	must(0, os.WriteFile(filepath.Join(s.url, segments[len(segments)-1].Key), []byte("rubbish"), 0o600))(t)
	s.wantRefusal(t, 1, "stop it with SIGTERM", "repair", "--yes")
	copyOf(t, s).run(t, "repair", "--yes", "--force")
	server.Stop()
	s.run(t, "verify")
	wantSaid(t, s.serve(t).Addr, "one")
}
