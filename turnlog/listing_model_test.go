package turnlog

import (
	"bytes"
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// A search is a listing, and the meaning of its query.
type search struct {
	Listing
	holds func(profile) bool
}

func (d dice) randomSearch() search {
	s := search{
		Listing{Order: oneOf(d.random, ByID, ByID, ByActivity, ByName), Unlisted: d.chance(3), IsLive: evenSession, Count: d.chance(2), Limit: oneOf(d.random, 1, 3, 10, 1000)},
		func(profile) bool { return true },
	}
	if d.chance(3) {
		s.Tag = d.word()
	}
	if d.chance(6) {
		s.Prefix = d.word()
	}
	if s.Tag == "" && !d.chance(6) || d.chance(3) {
		q := d.randomQuery(2)
		s.Where, s.holds = q.text, q.holds
	}
	return s
}

// scan reads every context without an index.
func scan(v *View) (all []profile) {
	for _, x := range collect(v.Contexts(background)) {
		all = append(all, profileOf(x))
	}
	return all
}

// among returns the matches on all pages, in order.
func (s search) among(all []profile) (matches []Context) {
	for _, p := range all {
		if (s.Unlisted || !p.Unlisted) && (s.Order != ByName || p.Name != "") && strings.HasPrefix(p.Name, s.Prefix) && (s.Tag == "" || p.has("tag", s.Tag)) && s.holds(p) {
			matches = append(matches, p.Context)
		}
	}
	slices.SortFunc(matches, s.compare)
	return matches
}

func (s search) compare(a, b Context) int {
	switch s.Order {
	case ByName:
		return strings.Compare(a.Name, b.Name)
	case ByID:
		return cmp.Compare(b.ID, a.ID)
	}
	return cmp.Or(b.Active.Compare(a.Active), cmp.Compare(b.ID, a.ID))
}

func list(v *View, l Listing) (contexts []Context, _ Page, _ error) {
	page, err := v.List(background, l, func(x *Context) error {
		kept := *x
		kept.Metadata, kept.Attributes = bytes.Clone(x.Metadata), bytes.Clone(x.Attributes)
		contexts = append(contexts, kept)
		return nil
	})
	return contexts, page, err
}

func idsOf(contexts []Context) (ids []ContextID) {
	for _, x := range contexts {
		ids = append(ids, x.ID)
	}
	return ids
}

// compareListings expects random listings to agree with a scan.
func (d dice) compareListings(t *testing.T, v *View, count int) {
	t.Helper()
	all := scan(v)
	for range count {
		check(t, d.compareListing(t, v, all))
	}
}

// compareListing reads the first pages of a random listing. It returns the store's
// error, and fails the test on a wrong answer.
func (d dice) compareListing(t *testing.T, v *View, all []profile) error {
	t.Helper()
	s := d.randomSearch()
	matches := s.among(all)
	for rest, pages := matches, 0; pages == 0 || pages < 4 && len(rest) > 0; pages++ {
		s.Offset = oneOf(d.random, 0, 0, 1, 5)
		got, page, err := list(v, s.Listing)
		if err != nil {
			return err
		}
		rest = rest[min(s.Offset, len(rest)):]
		want := append([]Context(nil), rest[:min(s.Limit, len(rest))]...)
		rest = rest[len(want):]
		if !reflect.DeepEqual(got, want) || (page.Next != "") != (len(rest) > 0) || s.Count && page.Total != len(matches) {
			t.Fatalf("%q\ngave %v and %+v\nwant %v, of %d, with %d to follow", fmt.Sprintf("%+v", s.Listing), idsOf(got), page, idsOf(want), len(matches), len(rest))
		}
		s.After = page.Next
	}
	return nil
}
