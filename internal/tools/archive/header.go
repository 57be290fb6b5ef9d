package archive

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/cxstore/cxstore/turnlog"
)

const (
	archiveFormat = "cxstore-archive"
	markFormat    = "cxstore-mark"

	// An archive has the version that every release reads, if it can. A reader
	// that knows only that one would take an increment for a whole, and drop the
	// extras of contexts and the marks of deleting without a word, so those have a version that it refuses.
	firstVersion  = 1
	secondVersion = 2
)

// A Selection says which contexts an archive was asked to hold: all, or those
// that meet every condition given. Contexts and Names together are one condition.
type Selection struct {
	All      bool                `json:"all,omitempty"`
	Contexts []turnlog.ContextID `json:"contexts,omitempty"`
	Names    []string            `json:"names,omitempty"`
	Query    string              `json:"query,omitempty"`
	Since    time.Time           `json:"since,omitzero"`
}

// Whole reports whether s takes every turn and blob, also those on no chain.
func (s Selection) Whole() bool { return s.All && s.Since.IsZero() }

// A Header is an archive's first entry.
type Header struct {
	Format    string    `json:"format"`
	Version   int       `json:"version"`
	Exported  time.Time `json:"exported"`
	Selection Selection `json:"selection"`
	// Nonce keeps apart the headers of archives that are made in one second.
	Nonce string `json:"nonce,omitempty"`
	// Base is the archive that an increment builds on, or that a mark stands for.
	Base *Link `json:"base,omitempty"`
	// Files names, in a mark, the archives of its chain.
	Files []string `json:"files,omitempty"`
}

// A Link names an archive, and says where it stands in its chain.
type Link struct {
	// Index finds the archive from its first entry alone, and Sums proves all of it.
	Index    string    `json:"index_sha256"`
	Sums     string    `json:"sums_sha256"`
	Exported time.Time `json:"exported"`
	// Number counts increments, so a full archive has 0. Started is when that was exported.
	Number  int       `json:"number"`
	Started time.Time `json:"started"`
}

func (l Link) String() string {
	kind := "the full archive"
	if l.Number > 0 {
		kind = fmt.Sprint("increment ", l.Number)
	}
	return kind + " of " + l.Exported.Format(time.RFC3339)
}

// A Label is what an archive says of itself, and how an increment would name it.
type Label struct {
	Header
	Link Link
}

// FullHeader starts an archive that stands alone.
func FullHeader(selection Selection, exported time.Time) Header {
	return Header{
		Format: archiveFormat, Version: firstVersion, Exported: exported.UTC().Truncate(time.Second),
		Selection: selection, Nonce: rand.Text(),
	}
}

// IncrementHeader starts an archive of what base and its chain lack.
func IncrementHeader(base Link, exported time.Time) Header {
	h := FullHeader(Selection{All: true}, exported)
	h.Version, h.Base = secondVersion, &base
	return h
}

// MarkHeader starts a mark: a file that holds only the inventory of a chain, so
// that the chain can go on while its archives are out of reach.
func MarkHeader(last Link, files []string) Header {
	h := IncrementHeader(last, last.Exported)
	h.Format, h.Files = markFormat, files
	return h
}

// label leaves Sums to be filled in at the archive's end.
func (h Header) label(encoded []byte) Label {
	link := Link{Index: digest(encoded), Exported: h.Exported, Started: h.Exported}
	if h.Base != nil {
		link.Number, link.Started = h.Base.Number+1, h.Base.Started
	}
	return Label{h, link}
}

func decodeHeader(encoded []byte, format string) (h Header, err error) {
	// Only these two fields are the same in every version.
	var head struct {
		Format  string `json:"format"`
		Version int    `json:"version"`
	}
	switch err = json.Unmarshal(encoded, &head); {
	case err != nil:
	case head.Format != format:
		return h, fmt.Errorf("%w: %s names the format %q", ErrNotArchive, indexName, head.Format)
	case head.Version != firstVersion && head.Version != secondVersion:
		return h, fmt.Errorf("the archive has format version %d, and this cxstore reads versions %d and %d: use a newer cxstore",
			head.Version, firstVersion, secondVersion)
	default:
		err = json.Unmarshal(encoded, &h)
	}
	if err == nil && h.Base != nil && h.Version == firstVersion {
		err = errors.New("its version and its base do not go together")
	}
	if err != nil {
		return h, &Damage{Object: indexName, Cause: err}
	}
	return h, nil
}
