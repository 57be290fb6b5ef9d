package cxdbdata

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"time"

	"github.com/cxstore/cxstore/internal/registry"
	"github.com/cxstore/cxstore/internal/tools/archive"
)

type bundleFile struct {
	name     string
	modified time.Time
	bundle   *registry.Bundle
}

// readBundles puts the bundles in an order in which they can be published.
// The files' times suggest it, but a copy of the folder may have lost them,
// so a bundle that needs another waits for it.
func (f *Folder) readBundles() error {
	waiting, err := f.bundleFiles()
	if err != nil {
		return err
	}
	slices.SortStableFunc(waiting, func(a, b bundleFile) int { return a.modified.Compare(b.modified) })
	published := new(registry.Registry)
	for len(waiting) > 0 {
		var refused []bundleFile
		var refusal error
		for _, file := range waiting {
			next, err := published.With(file.bundle)
			if err != nil {
				refused, refusal = append(refused, file), &archive.Damage{Object: file.name, Cause: err}
				continue
			}
			published = next
			f.bundles = append(f.bundles, file.bundle.Body)
		}
		if len(refused) == len(waiting) {
			return refusal
		}
		waiting = refused
	}
	return nil
}

func (f *Folder) bundleFiles() ([]bundleFile, error) {
	entries, err := os.ReadDir(filepath.Join(f.path, bundleFolder))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var files []bundleFile
	for _, entry := range entries {
		name := path.Join(bundleFolder, entry.Name())
		// macOS puts a "._" file beside each file that it copies to another file system.
		if path.Ext(name) != ".json" || entry.Name()[0] == '.' {
			continue
		}
		info, err := entry.Info()
		if err != nil {
			return nil, err
		}
		body, err := os.ReadFile(filepath.Join(f.path, name))
		if err != nil {
			return nil, err
		}
		bundle, err := registry.ParseBundle(body)
		if err != nil {
			return nil, &archive.Damage{Object: name, Cause: err}
		}
		files = append(files, bundleFile{name, info.ModTime(), bundle})
	}
	return files, nil
}
