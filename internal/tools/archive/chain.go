package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/internal/tools/progress"
)

// MaxIncrements is the most that one chain has. A restore holds each open.
const MaxIncrements = 999

// ErrBrokenChain means that archives are not a full one and each increment after it.
var ErrBrokenChain = errors.New("not a whole chain")

// A Member is an archive that can be read more than once.
type Member struct {
	Name string
	// Open gives use a stream from the archive's start.
	Open func(ctx context.Context, use func(Stream) error) error

	label Label
}

// Peek learns where the member stands in its chain.
func (m *Member) Peek(ctx context.Context) error {
	return m.blame(m.Open(ctx, func(s Stream) (err error) {
		m.label, err = s.Peek()
		return err
	}))
}

// IsFull reports, after Peek, whether the member stands alone.
func (m *Member) IsFull() bool { return m.label.Base == nil }

// BuildsOn reports, after Peek, whether the member is the next increment after base.
func (m *Member) BuildsOn(base *Member) bool {
	return !m.IsFull() && m.label.Base.Index == base.label.Link.Index
}

// blame names the member in an error.
func (m *Member) blame(err error) error {
	if damage, ok := errors.AsType[*Damage](err); ok {
		return m.locate(damage)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", m.Name, err)
	}
	return nil
}

func (m *Member) locate(damage *Damage) *Damage {
	located := *damage
	located.Object = m.Name + ": " + damage.Object
	return &located
}

// A Chain is a full archive and the increments after it, in order.
type Chain []*Member

// NewChain puts members that have been peeked at in order. It fails with
// ErrBrokenChain unless they are exactly one chain.
func NewChain(members []*Member) (Chain, error) {
	chain := Chain(slices.SortedStableFunc(slices.Values(members), func(a, b *Member) int {
		return cmp.Compare(a.label.Link.Number, b.label.Link.Number)
	}))
	for i, m := range chain {
		var problem string
		switch {
		case i == 0 && m.IsFull(), i > 0 && m.BuildsOn(chain[i-1]):
			continue
		case i > 0 && m.label.Link.Index == chain[i-1].label.Link.Index:
			problem = fmt.Sprintf("%s and %s are the same archive", chain[i-1].Name, m.Name)
		case m.IsFull():
			problem = fmt.Sprintf("%s and %s are both full archives; name one, and its increments", chain[i-1].Name, m.Name)
		case i > 1 && m.BuildsOn(chain[i-2]):
			problem = fmt.Sprintf("%s and %s both build on %s; name only one of the two", chain[i-1].Name, m.Name, chain[i-2].Name)
		case i > 0 && chain[i-1].label.Link.Number >= m.label.Base.Number:
			problem = fmt.Sprintf("%s builds on %s, and %s belongs to another chain or another store", m.Name, m.label.Base, chain[i-1].Name)
		default:
			problem = fmt.Sprintf("%s builds on %s, which is missing", m.Name, m.label.Base)
		}
		return nil, fmt.Errorf("%w: %s", ErrBrokenChain, problem)
	}
	return chain, nil
}

// Walk is as in a [Source], of the store as the last member found it. It needs an empty
// sieve. It reads each member once, the full archive last, so that only the increments'
// records need to wait in temporary files.
func (c Chain) Walk(ctx context.Context, sink Sink, sieve Sieve, meter *progress.Meter) error {
	o := newOverlay(sink)
	defer o.close()
	for i, m := range slices.Backward(c) {
		var to Sink = o
		if i > 0 {
			to = &layer{overlay: o, age: len(c) - i}
		}
		inventory := sieve.Load
		if i < len(c)-1 {
			to, inventory = sifted{to, sieve}, nil
		}
		err := m.Open(ctx, func(s Stream) error {
			checked := &memberSink{Sink: to, member: m, last: i == len(c)-1}
			label, err := s.Read(ctx, checked, inventory, meter)
			if err == nil && !checked.last && !checked.damaged && label.Link.Sums != c[i+1].label.Base.Sums {
				return fmt.Errorf("%w: it is not the archive that %s builds on, though it begins like it", ErrBrokenChain, c[i+1].Name)
			}
			return err
		})
		if err != nil {
			return m.blame(err)
		}
	}
	return o.finish()
}

// A memberSink sorts the damage that one member reports.
type memberSink struct {
	Sink
	member        *Member
	last, damaged bool
}

func (s *memberSink) AcceptIncrement() bool { return !s.member.IsFull() }

func (s *memberSink) Damaged(damage *Damage) error {
	switch {
	case !damage.Skippable:
		s.damaged = true
		return s.Sink.Damaged(s.member.locate(damage))
	case s.last:
		return s.Sink.Damaged(damage)
	}
	return nil // the next increment has either filled the gap, or listed it again
}
