package archive

import (
	"encoding/binary"
	"iter"

	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// A NameList holds the names of any number of contexts. Its zero value is empty.
type NameList struct {
	sorter spill.Sorter // the name's length in 4 bytes, the name, then the id
}

// A Named is a context and its name.
type Named struct {
	ID   turnlog.ContextID
	Name string
}

// Add adds a context's name, if it has one.
func (l *NameList) Add(c Context) error {
	if c.Name == "" {
		return nil
	}
	record := append(binary.BigEndian.AppendUint32(nil, uint32(len(c.Name))), c.Name...)
	return l.sorter.Add(binary.BigEndian.AppendUint64(record, uint64(c.ID)))
}

// All yields the names by length and then by their bytes. So equal ones are
// neighbours, and looking each up in a store reads runs of its index.
func (l *NameList) All() iter.Seq2[Named, error] {
	return func(yield func(Named, error) bool) {
		for record, err := range l.sorter.All() {
			var named Named
			if end := len(record) - 8; err == nil {
				named = Named{turnlog.ContextID(binary.BigEndian.Uint64(record[end:])), string(record[4:end])}
			}
			if !yield(named, err) {
				return
			}
		}
	}
}

// Close frees the list's memory and file.
func (l *NameList) Close() { _ = l.sorter.Close() } // it holds only scratch data
