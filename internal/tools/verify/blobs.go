package verify

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/tools/spill"
)

const (
	hashSize       = len(cas.Hash{})
	blobRecordSize = hashSize + 4 + 8
	blobCacheBytes = 64 << 20

	maxRemembered    = 1 << 19 // directories; forgetting one costs only time
	maxSnapshotDepth = 4096
)

// A blobIndex remembers every blob's size, and the content of those that could
// be a directory of a snapshot. All adding comes before any finding.
type blobIndex struct {
	unsorted    spill.Sorter // hash, then a blobEntry
	sorted      *spill.Table
	directories spill.Heap
}

type blobEntry struct {
	size      uint32
	directory int64 // its offset in directories, or -1
}

func (x *blobIndex) add(blob cas.Blob) (err error) {
	directory := int64(-1)
	if isDirectory(blob.Bytes()) {
		if directory, err = x.directories.Add(blob.Bytes()); err != nil {
			return err
		}
	}
	hash := blob.Hash()
	record := append(make([]byte, 0, blobRecordSize), hash[:]...)
	return x.unsorted.Add(be.AppendUint64(be.AppendUint32(record, uint32(blob.Size())), uint64(directory)))
}

func isDirectory(blob []byte) bool {
	// Most blobs are payloads, which their first byte gives away.
	if r := msgpack.NewReader(blob); r.Peek().Kind == msgpack.Map {
		return false
	}
	_, err := fstree.Parse(blob)
	return err == nil
}

func (x *blobIndex) find(hash cas.Hash) (entry blobEntry, ok bool, err error) {
	if x.sorted == nil {
		if err := x.sort(); err != nil {
			return entry, false, err
		}
	}
	record, err := x.sorted.Find(hash[:])
	if record == nil {
		return entry, false, err
	}
	return blobEntry{be.Uint32(record), int64(be.Uint64(record[4:]))}, true, nil
}

func (x *blobIndex) sort() error {
	x.sorted = spill.NewTable(hashSize, blobRecordSize, blobCacheBytes)
	var last []byte
	for record, err := range x.unsorted.All() {
		if err == nil && !bytes.Equal(record[:hashSize], last) {
			last = append(last[:0], record[:hashSize]...)
			err = x.sorted.Add(record)
		}
		if err != nil {
			return err
		}
	}
	return x.unsorted.Close()
}

func (x *blobIndex) close() error {
	err := errors.Join(x.unsorted.Close(), x.directories.Close())
	if x.sorted != nil {
		err = errors.Join(err, x.sorted.Close())
	}
	return err
}

// checkRoot returns the flaws of a snapshot. The caller must not change them.
func (c *checker) checkRoot(root *cas.Hash) ([]*Finding, error) {
	if root == nil {
		return nil, nil
	}
	entry, ok, err := c.blobs.find(*root)
	switch {
	case err != nil:
		return nil, err
	case !ok:
		return []*Finding{c.lostBlob(*root)}, nil
	case len(c.snapshots) > maxRemembered:
		clear(c.snapshots)
	}
	return c.checkDirectory(*root, entry, 0)
}

// checkDirectory only warns of what was never there: a store takes any blob
// as a root, and does not ask for the blobs below it.
func (c *checker) checkDirectory(hash cas.Hash, entry blobEntry, depth int) ([]*Finding, error) {
	if findings, checked := c.snapshots[hash]; checked {
		return findings, nil
	}
	warn := func(format string, args ...any) *Finding {
		return c.warning("snapshot directory "+hash.String(), fmt.Sprintf(format, args...))
	}
	if entry.directory < 0 {
		return []*Finding{warn("it is not a list of files")}, nil
	}
	if depth > maxSnapshotDepth {
		return []*Finding{warn("it lies over %d levels deep, and was not checked", maxSnapshotDepth)}, nil
	}
	children, err := c.blobs.readDirectory(entry)
	if err != nil {
		return nil, err
	}

	var findings findingSet
	for _, child := range children {
		childEntry, ok, err := c.blobs.find(child.Hash)
		switch {
		case err != nil:
			return nil, err
		case !ok && c.lostBlobs[child.Hash] != nil:
			findings.add(c.lostBlobs[child.Hash])
		case !ok:
			findings.add(warn("the content of %q is not stored", child.Name))
		case child.Kind == fstree.Directory:
			below, err := c.checkDirectory(child.Hash, childEntry, depth+1)
			if err != nil {
				return nil, err
			}
			findings.add(below...)
		}
	}
	c.snapshots[hash] = findings.list
	return findings.list, nil
}

func (x *blobIndex) readDirectory(entry blobEntry) ([]fstree.Entry, error) {
	content := make([]byte, entry.size)
	if _, err := x.directories.ReadAt(content, entry.directory); err != nil {
		return nil, err
	}
	return fstree.Parse(content)
}

type findingSet struct {
	list []*Finding
	has  map[*Finding]bool
}

func (s *findingSet) add(findings ...*Finding) {
	for _, finding := range findings {
		if s.has == nil {
			s.has = make(map[*Finding]bool)
		}
		if !s.has[finding] {
			s.has[finding] = true
			s.list = append(s.list, finding)
		}
	}
}
