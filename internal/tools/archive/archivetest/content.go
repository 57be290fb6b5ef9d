// Package archivetest holds content in memory, for tests of sources and sinks.
package archivetest

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/progress"
)

// Content is an [archive.Source], and an [archive.Sink] that refuses damage.
type Content struct {
	Blobs    []cas.Blob
	Turns    []archive.Turn
	Bundles  [][]byte
	Contexts []archive.Context
}

// Read returns all that a source holds.
func Read(t testing.TB, source archive.Source) *Content {
	t.Helper()
	c := new(Content)
	if err := source.Walk(t.Context(), c, nil); err != nil {
		t.Fatal(err)
	}
	return c
}

// Walk implements [archive.Source].
func (c *Content) Walk(_ context.Context, sink archive.Sink, _ *progress.Meter) (err error) {
	if slices.ContainsFunc(c.Contexts, archive.Context.NeedsSecond) || slices.ContainsFunc(c.Turns, func(t archive.Turn) bool { return t.Redacted }) {
		err = archive.AnnounceExtras(sink)
	}
	each(c.Blobs, sink.Blob, &err)
	each(c.Turns, sink.Turn, &err)
	each(c.Bundles, sink.Bundle, &err)
	each(c.Contexts, sink.Context, &err)
	return err
}

func each[T any](items []T, use func(T) error, err *error) {
	for i := 0; i < len(items) && *err == nil; i++ {
		*err = use(items[i])
	}
}

// Blob implements [archive.Sink].
func (c *Content) Blob(blob cas.Blob) error { return add(&c.Blobs, blob) }

// Withdrawn implements [archive.Sink].
func (c *Content) Withdrawn(hash cas.Hash) error {
	c.Blobs = slices.DeleteFunc(c.Blobs, func(blob cas.Blob) bool { return blob.Hash() == hash })
	return nil
}

// Turn implements [archive.Sink].
func (c *Content) Turn(turn archive.Turn) error { return add(&c.Turns, turn) }

// Bundle implements [archive.Sink].
func (c *Content) Bundle(body []byte) error { return add(&c.Bundles, body) }

// Context implements [archive.Sink].
func (c *Content) Context(context archive.Context) error { return add(&c.Contexts, context) }

// Damaged implements [archive.Sink].
func (c *Content) Damaged(damage *archive.Damage) error { return damage }

func add[T any](list *[]T, item T) error {
	*list = append(*list, item)
	return nil
}

// Archive returns the content as an archive.
func (c *Content) Archive(t testing.TB) []byte {
	t.Helper()
	var file bytes.Buffer
	writer, err := archive.NewWriter(&file, archive.FullHeader(archive.Selection{All: true}, time.Now()))
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	if err := c.Walk(t.Context(), writer, nil); err != nil {
		t.Fatal(err)
	}
	if err := writer.Finish(); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

// File returns a source that reads an archive's bytes.
func File(data []byte) *archive.File {
	return &archive.File{Reader: bytes.NewReader(data), Size: int64(len(data))}
}

// Expect fails the test unless c is the same as want, but for the order of its blobs.
func (c *Content) Expect(t testing.TB, want *Content) {
	t.Helper()
	got, wanted := append(c.lines(), "the end"), append(want.lines(), "the end")
	for i := range got {
		if got[i] != wanted[i] {
			t.Fatalf("the content differs:\n got %.600s\nwant %.600s", got[i], wanted[i])
		}
	}
}

func (c *Content) lines() (lines []string) {
	for _, blob := range c.Blobs {
		lines = append(lines, fmt.Sprint("blob ", blob.Hash()))
	}
	slices.Sort(lines)
	var records strings.Builder
	encoder := json.NewEncoder(&records)
	for _, turn := range c.Turns {
		turn.Time = turn.Time.UTC()
		must(encoder.Encode(turn))
	}
	for _, body := range c.Bundles {
		fmt.Fprintf(&records, "%q\n", body)
	}
	for _, context := range c.Contexts {
		context.Created, context.Active = context.Created.UTC(), context.Active.UTC()
		must(encoder.Encode(context))
	}
	return slices.AppendSeq(lines, strings.Lines(records.String()))
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}
