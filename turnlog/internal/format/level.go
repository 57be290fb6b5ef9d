package format

import (
	"fmt"
	"slices"
	"strings"
)

// A Level is a version of the store's format, and features on top of it. It says
// what a store asks of every program that opens it, or what a program knows.
// A store's level only rises, and it rises before anything new is written.
type Level struct {
	Version  int      `json:"version"`
	Features []string `json:"features"`
}

var (
	// First is the level of the first release, which has no way to state it.
	First = Level{Version: 1}
	// Second has names, versions, commits, the index and deletion.
	Second = Level{Version: 2}
	// Latest is all that this program knows, and the level of a new store. Whatever
	// adds a kind of record or write, a manifest field or a version of an object
	// adds a feature here.
	Latest = Second
)

// Covers reports whether l has all of needed.
func (l Level) Covers(needed Level) bool { return l.Lacks(needed) == "" }

// Lacks names what needed has and l has not, or returns "".
func (l Level) Lacks(needed Level) string {
	if l.Version < needed.Version {
		return fmt.Sprintf("format %d", needed.Version)
	}
	var lacking []string
	for _, feature := range needed.Features {
		if !slices.Contains(l.Features, feature) {
			lacking = append(lacking, fmt.Sprintf("the feature %q", feature))
		}
	}
	return strings.Join(lacking, " and ")
}

// With returns the lowest level that covers both.
func (l Level) With(other Level) Level {
	features := slices.Concat(l.Features, other.Features)
	slices.Sort(features)
	return Level{max(l.Version, other.Version), slices.Compact(features)}
}
