package inventory

import (
	"bytes"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

const sieveCacheBytes = 32 << 20

// A Sieve is an [archive.Sieve]. Its zero value is empty, and the caller must close it.
type Sieve struct {
	inventory Inventory
	tables    [kindCount]*spill.Table // of the first 8 bytes of each entry
}

// Load implements [archive.Sieve].
func (s *Sieve) Load(part []byte) error { return s.inventory.Load(part) }

// HasBlob implements [archive.Sieve].
func (s *Sieve) HasBlob(blob cas.Hash) (bool, error) { return s.has(blobs, blob[:prefixBytes]) }

// HasTurn implements [archive.Sieve].
func (s *Sieve) HasTurn(id turnlog.TurnID) bool { return s.inventory.holds(id) }

// HasContext implements [archive.Sieve].
func (s *Sieve) HasContext(id turnlog.ContextID) (bool, error) {
	return s.has(contexts, be.AppendUint64(nil, uint64(id)))
}

func (s *Sieve) has(k kind, prefix []byte) (bool, error) {
	if s.tables[k] == nil {
		if err := s.index(k); err != nil {
			return false, err
		}
	}
	found, err := s.tables[k].Find(prefix)
	return found != nil, err
}

func (s *Sieve) index(k kind) error {
	s.tables[k] = spill.NewTable(prefixBytes, prefixBytes, sieveCacheBytes)
	var last []byte
	for entry, err := range s.inventory.lists[k].All() {
		if err == nil && !bytes.Equal(entry[:prefixBytes], last) {
			last = append(last[:0], entry[:prefixBytes]...)
			err = s.tables[k].Add(last)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Close frees the sieve's memory and files.
func (s *Sieve) Close() {
	s.inventory.Close()
	for _, table := range s.tables {
		if table != nil {
			_ = table.Close() // it holds only scratch data
		}
	}
}
