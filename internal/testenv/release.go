package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// FirstRelease is the commit that released format 1.
const FirstRelease = "489f3607ace1077c5747f0129c448c88a99b4cc2"

// ReleaseSource returns a folder with the source of a commit, which the test must
// not change. The test is skipped if the checkout's history lacks that commit.
func ReleaseSource(t testing.TB, commit string) string {
	t.Helper()
	git, root := Need(t, "git"), Root(t)
	if run(root, git, "cat-file", "-e", commit+"^{commit}") != nil {
		t.Skipf("this test needs commit %.7s, which a shallow clone lacks: run git fetch --unshallow", commit)
	}
	tar := Need(t, "tar")
	var source string
	err := inCache(commit, func(dir string) error {
		source = filepath.Join(dir, "source")
		if _, err := os.Stat(source); err == nil {
			return nil
		}
		// It gets its name last, so that an interrupted run leaves no half of it.
		partial, err := os.MkdirTemp(dir, "partial")
		if err != nil {
			return err
		}
		archive := filepath.Join(dir, "source.tar")
		if err := run(root, git, "archive", "--output", archive, commit); err != nil {
			return err
		}
		if err := run(partial, tar, "-xf", archive); err != nil {
			return err
		}
		return os.Rename(partial, source)
	})
	if err != nil {
		t.Fatal(err)
	}
	return source
}

// Release returns the path of the cxstore program, built from a commit.
func Release(t testing.TB, commit string) string {
	t.Helper()
	path, err := build(ReleaseSource(t, commit), false)
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func run(dir, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w\n%s", cmd, err, output)
	}
	return nil
}
