package turnlog

import (
	"errors"
	"slices"
	"time"
)

var (
	simulatedNames  = []string{"a", "b", "c"}
	simulatedLabels = []string{"red", "green"}
)

// randomCommit gives each step a turn, by which the journal can find it.
func (c *client) randomCommit() Commit {
	w := Commit{Steps: make([]Step, 2+c.random.IntN(2))}
	for i := range w.Steps {
		s := &w.Steps[i]
		if s.Turns = texts(c.label()); c.random.IntN(2) == 0 {
			s.Context = c.someContext()
		} else {
			s.Name = oneOf(c.random, simulatedNames...)
		}
		switch c.random.IntN(6) {
		case 0:
			s.Head = new(c.someTurn())
		case 1, 2:
			s.Set.Labels = &[]string{oneOf(c.random, simulatedLabels...)}
		case 3:
			s.IfVersion = new(c.versionSeen(s))
		}
	}
	if c.random.IntN(3) == 0 {
		w.Key = []byte(c.label())
	}
	return w
}

// versionSeen is that of the last snapshot, so that it is often still right.
func (j *journal) versionSeen(s *Step) (version uint64) {
	j.note(func() {
		for _, x := range j.lastSnapshot.contexts {
			if x.ID == s.Context || s.Name != "" && x.Name == s.Name {
				version = x.Version
			}
		}
	})
	return version
}

// readSnapshot reads all contexts in one view, in which no commit may show in part.
func (c *client) readSnapshot() {
	start, call := time.Now(), c.tick()
	s, label := snapshot{name: oneOf(c.random, simulatedNames...)}, oneOf(c.random, simulatedLabels...)
	v, err := c.node.View(background)
	if err != nil {
		c.judge(c.node, start, err)
		return
	}
	position := v.Position()
	if s.holder, err = v.Resolve(background, s.name); errors.Is(err, ErrNoContext) {
		err = nil
	}
	all, _, scanErr := list(v, Listing{Order: ByID, Limit: 100})
	labelled, page, indexErr := list(v, Listing{Order: ByID, Limit: 100, Where: "label = " + literal(label), Count: true})
	err = errors.Join(err, scanErr, indexErr)
	if c.judge(c.node, start, err); err != nil || v.Position() != position { // its tables were trimmed
		return
	}
	want := slices.DeleteFunc(slices.Clone(all), func(x Context) bool { return !profileOf(x).has("label", label) })
	if !slices.Equal(idsOf(labelled), idsOf(want)) || page.Total != len(want) {
		c.t.Errorf("on %s the index gave %v of %d, and a scan %v", c.node.name, idsOf(labelled), page.Total, idsOf(want))
	}
	slices.Reverse(all)
	s.contexts = all
	c.observe(call, s)
	c.note(func() { c.lastSnapshot = s })
}
