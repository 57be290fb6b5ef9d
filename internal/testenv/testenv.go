// Package testenv gives tests real parts to work with: the cxstore binary,
// MinIO, and other programs.
//
// Importing it clears the developer's own cxstore, CXDB, AWS and MinIO settings
// from the environment and puts static test keys there, so that no test, and no
// process that a test starts, can reach a real store.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// The keys of every S3 service that tests use.
const (
	AccessKey = "cxstore-test"
	SecretKey = "cxstore-test-secret"
)

// Patience bounds every wait for something that should happen at once. It is
// long so that tests pass on an overloaded machine.
const Patience = 2 * time.Minute

func init() {
	for _, variable := range os.Environ() {
		name, _, _ := strings.Cut(variable, "=")
		switch family, rest, _ := strings.Cut(name, "_"); family {
		case "CXSTORE", "CXDB", "AWS", "MINIO":
			if !strings.HasPrefix(rest, "TEST_") {
				_ = os.Unsetenv(name)
			}
		}
	}
	for name, value := range map[string]string{
		"AWS_ACCESS_KEY_ID":           AccessKey,
		"AWS_SECRET_ACCESS_KEY":       SecretKey,
		"AWS_REGION":                  "us-east-1",
		"AWS_ENDPOINT_URL":            "http://127.0.0.1:0", // leads nowhere, until a test names its own
		"AWS_EC2_METADATA_DISABLED":   "true",
		"AWS_CONFIG_FILE":             os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE": os.DevNull,
	} {
		_ = os.Setenv(name, value)
	}
}

// Need returns the path of a program: the value of CXSTORE_TEST_<PROGRAM>, or
// else its place on PATH. Without it the test is skipped, or fails if CI=true.
func Need(t testing.TB, program string) string {
	t.Helper()
	variable := "CXSTORE_TEST_" + strings.ToUpper(strings.ReplaceAll(program, "-", "_"))
	if path := os.Getenv(variable); path != "" {
		return path
	}
	// Debian puts servers in /usr/sbin, which is not on an ordinary user's PATH.
	for _, name := range []string{program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	report := t.Skipf
	if os.Getenv("CI") == "true" {
		report = t.Fatalf
	}
	report("this test needs %s: put it on PATH or name it in %s (see docs/development.md)", program, variable)
	return ""
}

// Shared returns the path of a sample in the folder "shared" beside the
// checkout. Samples come from other projects, so without them the test is skipped.
func Shared(t testing.TB, path string) string {
	t.Helper()
	full := filepath.Join(Root(t), "..", "shared", filepath.FromSlash(path))
	if _, err := os.Stat(full); err != nil {
		t.Skipf("this test needs an outside sample: %v", err)
	}
	return full
}

// Root returns the top folder of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	for dir := startDir; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatalf("no go.mod in or above %q", startDir)
	return ""
}

// startDir is read before any test can change the working directory.
var startDir, _ = os.Getwd()

// Eventually waits until done reports true, or fails the test after [Patience].
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", Patience, what)
		}
	}
}
