package turnlog

import (
	"maps"
	"slices"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
)

// purge expects exactly what the model erases to leave the store, and the bucket.
func (c *comparison) purge(s *Store, b bucket.Bucket) {
	lastVersion := c.lastVersion
	got := must(s.Purge(background))
	v := must(s.View(background))
	want, disinherited := c.erase(func(hash cas.Hash) bool { return errorOf(v.FindBlob(background, hash)) == nil })
	c.learnVersions(v, disinherited)
	for _, id := range disinherited {
		c.equal("a fork that lost its copies has a new version", c.version(id) > lastVersion, true)
	}
	c.readAll(v, want.Deletions > 0)
	c.equal("what a purge freed", Purge{Deletions: got.Deletions, Contexts: got.Contexts, Turns: got.Turns, Blobs: got.Blobs}, want)
	if want.Deletions > 0 {
		expectSecrets(c.t, b, c.secretsOf(maps.Keys(c.blobs)), c.secretsOfRetries())
		expectTrueLocations(c.t, v, b)
	}
}

// secretsOfRetries are in what a store keeps to answer for living contexts: the names
// that commits gave, and keys from format 1, which are not hashed.
func (m *oracle) secretsOfRetries() secrets {
	found := secrets{}
	for key := range m.keys {
		found.search("a key", []byte(key.key))
	}
	for _, first := range m.commits {
		for _, result := range first.results {
			if m.hasContext(result.Head.Context) {
				found.search("a commit's result", []byte(result.Name))
			}
		}
	}
	return found
}

// expectTrueLocations wants no turn to point at an object that is gone. A reader would
// find the payload even so, but only after a miss, and for ever.
func expectTrueLocations(t *testing.T, v *View, b bucket.Bucket) {
	t.Helper()
	keys := keysUnder(b, "")
	for _, turn := range collect(v.Turns(background)) {
		if home := turn.Payload.At.Home; (home == cas.Loose || home == cas.Packed) && !slices.Contains(keys, turn.Payload.Key()) {
			t.Errorf("turn %d points at %s, which is gone", turn.ID, turn.Payload.Key())
		}
	}
}
