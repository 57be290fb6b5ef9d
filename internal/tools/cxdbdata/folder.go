// Package cxdbdata reads the data folder of a CXDB server, and never writes to it.
//
// CXDB appends a turn to four files in turn: its payload, the turn, its type,
// and the new head. It replies only after the last, so what a crash tore was
// never acknowledged and can be skipped. Any other flaw is refused.
package cxdbdata

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/turnlog"
)

// A Folder is an [archive.Source] of a data folder as it was when opened.
// Like CXDB itself, it holds every turn's record in memory, but no payload.
type Folder struct {
	path    string
	notes   []string
	turns   []turn // turn n is at n-1
	types   []declaredType
	moves   []move
	roots   map[turnlog.TurnID]cas.Hash
	blobs   []extent // of the pack
	bundles [][]byte
}

// Is reports whether path looks like a CXDB data folder.
func Is(path string) bool {
	for _, name := range []string{turnsFile, headsFile, packFile} {
		if _, err := os.Stat(filepath.Join(path, name)); err == nil {
			return true
		}
	}
	return false
}

// Open reads all of a folder but its blobs. A flaw is an [*archive.Damage].
func Open(path string) (*Folder, error) {
	f := &Folder{path: path}
	// Against the order of writing, so that what one file names is in the next.
	if err := errors.Join(f.readRoots(), f.readMoves()); err != nil {
		return nil, err
	}
	tornTurn, err := f.readTurns()
	if err != nil {
		return nil, err
	}
	tornType, err := f.readTypes()
	if err != nil {
		return nil, err
	}
	tornBlob, err := f.mapPack()
	if err != nil {
		return nil, err
	}
	switch last := len(f.turns) - 1; {
	case tornTurn:
		f.dropTurn(turnlog.TurnID(len(f.turns) + 1))
	case last >= 0 && (tornType && f.turns[last].declared == untyped || tornBlob.held(f.turns[last].payload)):
		f.dropTurn(turnlog.TurnID(len(f.turns)))
	}
	if err := errors.Join(f.findWriters(), f.readBundles()); err != nil {
		return nil, err
	}
	return f, nil
}

// Notes says what was skipped, and why.
func (f *Folder) Notes() []string { return f.notes }

// Walk implements [archive.Source].
func (f *Folder) Walk(ctx context.Context, sink archive.Sink, meter *progress.Meter) error {
	metadata := f.firstPayloads()
	err := f.walkPack(ctx, meter, sink.Damaged, func(blob cas.Blob) error {
		if _, wanted := metadata[blob.Hash()]; wanted {
			metadata[blob.Hash()] = append([]byte(nil), ctxmeta.Extract(blob.Bytes())...)
		}
		return sink.Blob(blob)
	})
	if err != nil {
		return err
	}
	if err := f.walkTurns(ctx, sink, meter); err != nil {
		return err
	}
	for _, body := range f.bundles {
		if err := sink.Bundle(body); err != nil {
			return err
		}
	}
	for _, c := range f.contexts(metadata) {
		if err := sink.Context(*c); err != nil {
			return err
		}
	}
	return nil
}
