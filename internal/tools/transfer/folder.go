package transfer

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/cxstore/cxstore/internal/bucket/driver"
)

const (
	timeLayout    = "20060102T150405Z"
	archiveSuffix = ".tar.zst"
	// clockSlack is how far ahead of our clock a file's name may be, and still be believed.
	clockSlack = 10 * time.Minute
)

// Archives and marks differ at the start of their names, which is all that a
// bucket's lifecycle rules can tell apart.
var (
	archivePattern = regexp.MustCompile(`^cxstore-(\d{8}T\d{6}Z)(?:-inc\d+)?\.tar\.zst$`)
	markPattern    = regexp.MustCompile(`^mark-(\d{8}T\d{6}Z)\.zst$`)
)

func archiveName(at time.Time, increment int) string {
	name := "cxstore-" + at.UTC().Format(timeLayout)
	if increment > 0 {
		name += fmt.Sprint("-inc", increment)
	}
	return name + archiveSuffix
}

func markName(at time.Time) string { return "mark-" + at.UTC().Format(timeLayout) + ".zst" }

// IsFolder reports whether name is a folder, or ends in a slash.
func IsFolder(name string) bool {
	info, err := os.Stat(name)
	return strings.HasSuffix(name, "/") || err == nil && info.IsDir() && name != Standard
}

// SameFolder reports whether two names are one folder, which need not exist.
func SameFolder(a, b string) bool {
	return IsFolder(a) && IsFolder(b) && isSame(filepath.Clean(a), filepath.Clean(b))
}

func isSame(a, b string) bool {
	first, err := os.Stat(a)
	second, secondErr := os.Stat(b)
	return a == b || err == nil && secondErr == nil && os.SameFile(first, second)
}

func inFolder(folder, file string) string {
	if strings.HasSuffix(folder, "/") {
		return folder + file
	}
	return filepath.Join(folder, file)
}

// listFolder returns the sorted names of the files right inside a folder, which need not exist.
func listFolder(ctx context.Context, folder string) (names []string, err error) {
	if !driver.IsURL(folder) {
		entries, err := os.ReadDir(folder)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		for _, entry := range entries {
			if !entry.IsDir() {
				names = append(names, entry.Name())
			}
		}
		return names, nil
	}
	b, err := driver.Open(ctx, folder)
	if err != nil {
		return nil, err
	}
	for object, err := range b.List(ctx, "", "") {
		if err != nil {
			return nil, err
		}
		if !strings.Contains(object.Key, "/") {
			names = append(names, object.Key)
		}
	}
	slices.Sort(names)
	return names, nil
}

// A datedFile has a time in its name.
type datedFile struct {
	name string
	at   time.Time
}

// dated returns those of the sorted names that match, oldest first. It sets
// apart any that are dated after now, since their order says nothing.
func dated(names []string, pattern *regexp.Regexp, now time.Time) (past, future []datedFile) {
	for _, name := range names {
		match := pattern.FindStringSubmatch(name)
		if match == nil {
			continue
		}
		if at, err := time.Parse(timeLayout, match[1]); err == nil && at.After(now.Add(clockSlack)) {
			future = append(future, datedFile{name, at})
		} else if err == nil {
			past = append(past, datedFile{name, at})
		}
	}
	return past, future
}
