package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/codec"
)

func copyOf(t *testing.T, original store) store {
	copied := onFolder(t)
	for _, object := range original.list(t, "") {
		data := must(os.ReadFile(filepath.Join(original.url, object.Key)))(t)
		must(copied.bucket(t).Create(t.Context(), object.Key, data))(t)
	}
	return copied
}

func TestACopyOfALiveStoreLeavesTheOriginalAlone(t *testing.T) {
	for name, program := range map[string]func(store, testing.TB) store{
		"served by this program": func(s store, _ testing.TB) store { return s },
		"served by the release":  store.released,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			original := program(onFolder(t), t)
			live := original.serve(t)
			command(t, live.Addr, "append", "new", "shared")
			copied := copyOf(t, original)
			staging := copied.serve(t)
			command(t, staging.Addr, "append", "1", "staging")
			command(t, live.Addr, "append", "1", "live")
			wantSaid(t, live.Addr, "shared", "live")
			staging.Stop()
			copied.run(t, "verify")
			wantSaid(t, copied.serve(t).Addr, "shared", "staging")
		})
	}
}

func TestVerifyFindsATurnThatIsCountedAndGone(t *testing.T) {
	t.Parallel()
	s := onFolder(t)
	server := s.serve(t)
	command(t, server.Addr, "append", "new", "one")
	server.Stop()
	path := filepath.Join(s.url, "manifest")
	_, body, _ := strings.Cut(string(must(os.ReadFile(path))(t)), "\n")
	body = strings.Replace(body, `"turns":1`, `"turns":2`, 1)
	must(0, os.WriteFile(path, fmt.Appendf(nil, "cxstore manifest 2 %08x\n%s", codec.Checksum([]byte(body)), body), 0o600))(t)

	verify := s.start(t, "verify")
	if want := "the store has taken 2 turns, and holds 1"; verify.Wait() == nil || !strings.Contains(verify.Stdout(), want) {
		t.Errorf("want a failure with %q, got %q", want, verify.Stdout())
	}
}
