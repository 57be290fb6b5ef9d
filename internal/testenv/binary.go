package testenv

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"testing"

	"github.com/gofrs/flock"
)

var binary struct {
	once sync.Once
	path string
	err  error
}

// Binary returns the path of the cxstore program, built from this checkout.
// It has the race detector if the test has.
func Binary(t testing.TB) string {
	t.Helper()
	root := Root(t)
	binary.once.Do(func() {
		if binary.path, binary.err = build(root, raceEnabled()); binary.err == nil {
			binary.err = touchSources(root)
		}
	})
	if binary.err != nil {
		t.Fatal(binary.err)
	}
	return binary.path
}

// build keeps the program in the user's cache, where the tests of all packages
// share it and the go command links it again only after a change.
func build(root string, race bool) (path string, err error) {
	raceFlag := fmt.Sprintf("-race=%t", race)
	err = inCache(root+raceFlag, func(dir string) (err error) {
		if err := run(root, "go", "build", raceFlag, "-buildvcs=false", "-o", dir, "./cmd/cxstore"); err != nil {
			return err
		}
		path, err = exec.LookPath(filepath.Join(dir, "cxstore"))
		return err
	})
	return path, err
}

// inCache gives one test process at a time a lasting folder for a subject.
func inCache(subject string, use func(dir string) error) error {
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	dir := filepath.Join(cache, "cxstore", "test", fmt.Sprintf("%.8x", sha256.Sum256([]byte(subject))))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()
	return use(dir)
}

// touchSources reads every folder of the checkout. "go test" notes what a test
// reads, and so will not reuse a result once the program's source has changed.
func touchSources(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path != root && entry.IsDir() && (entry.Name()[0] == '.' || entry.Name() == "node_modules") {
			return fs.SkipDir
		}
		return nil
	})
}

func raceEnabled() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
