package spill

// An IDSet is a set of ids that needs no file: it takes a few bits for each
// id where they lie close together. Its zero value is empty.
type IDSet[ID ~uint64] struct {
	words map[ID]uint64
}

// Add puts id in the set.
func (s *IDSet[ID]) Add(id ID) {
	if s.words == nil {
		s.words = make(map[ID]uint64)
	}
	s.words[id/64] |= 1 << (id % 64)
}

// Has reports whether id is in the set.
func (s *IDSet[ID]) Has(id ID) bool { return s.words[id/64]&(1<<(id%64)) != 0 }
