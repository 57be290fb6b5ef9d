//go:build unix

package deploytest

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

func needReleaseBuilds(t *testing.T) {
	t.Helper()
	if os.Getenv("CXSTORE_TEST_RELEASE") == "" {
		t.Skip("set CXSTORE_TEST_RELEASE=1 to run this: it compiles every dependency again")
	}
}

// run has no deadline of its own, since a build may take minutes.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, output)
	}
	return strings.TrimSpace(string(output))
}

// wantWorkingProgram uses program far from the checkout.
func wantWorkingProgram(t *testing.T, program, version string) {
	t.Helper()
	elsewhere, at := t.TempDir(), freePorts(t)
	if got := run(t, elsewhere, program, "version"); !strings.Contains(got, version) {
		t.Errorf("it calls itself %q, want version %s", got, version)
	}
	server := testenv.Start(t, nil, program, "serve", "--listen", loopback(at.protocol), "--http", loopback(at.http))
	awaitReady(server, at.http)
	run(t, elsewhere, program, "append", "--addr", loopback(at.protocol), "new", "far from home")
	if got := run(t, elsewhere, program, "log", "--addr", loopback(at.protocol), "1"); !strings.Contains(got, "far from home") {
		t.Errorf("read back %q", got)
	}
	if got := status(at.http, "/"); got != http.StatusOK {
		t.Errorf("the viewer answered %d", got)
	}
	server.Stop()
}

func TestMakeDist(t *testing.T) {
	needReleaseBuilds(t)
	dist := t.TempDir()
	run(t, testenv.Root(t), "make", "dist", "VERSION=v1.2.3", "DIST="+dist, "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH)

	name := "cxstore_v1.2.3_" + runtime.GOOS + "_" + runtime.GOARCH
	if got := run(t, dist, testenv.Need(t, "shasum"), "--check", "SHA256SUMS"); got != name+".tar.gz: OK" {
		t.Errorf("checking the sums: %s", got)
	}
	run(t, dist, "tar", "-xzf", name+".tar.gz")
	wantWorkingProgram(t, filepath.Join(dist, name, "cxstore"), "v1.2.3")
}

// This installs the last commit, not the files as they are now.
func TestGoInstall(t *testing.T) {
	needReleaseBuilds(t)
	const module = "github.com/cxstore/cxstore"
	root, bin := testenv.Root(t), t.TempDir()
	commit := run(t, root, "git", "rev-parse", "HEAD")
	for name, value := range map[string]string{
		"GOBIN":              bin,
		"GOPRIVATE":          module,
		"CGO_ENABLED":        "0",
		"GIT_ALLOW_PROTOCOL": "file",
		"GIT_CONFIG_COUNT":   "1",
		"GIT_CONFIG_KEY_0":   "url.file://" + root + ".insteadOf",
		"GIT_CONFIG_VALUE_0": "https://" + module,
	} {
		t.Setenv(name, value)
	}
	run(t, bin, "go", "install", "-trimpath", module+"/cmd/cxstore@"+commit)
	wantWorkingProgram(t, filepath.Join(bin, "cxstore"), "cxstore v")
}
