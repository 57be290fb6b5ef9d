package turnlog

import (
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
)

// copyOf is cp -r.
func copyOf(b bucket.Bucket) *bucket.Memory {
	copied := new(bucket.Memory)
	for _, key := range keysUnder(b, "") {
		data, _, _ := b.Get(background, key)
		must(copied.Create(background, key, data))
	}
	return copied
}

// putBack gives an object the content that it has in a backup.
func putBack(b, backup bucket.Bucket, key string) {
	old, _, _ := backup.Get(background, key)
	_, version, _ := b.Get(background, key)
	must(b.Swap(background, key, old, version))
}

func TestACopyOfALiveStoreIsAStoreOfItsOwn(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		original := c.start()
		id := create(original.Store)
		say(original.Store, id, "shared")

		c.bucket = copyOf(c.bucket)
		first, second := c.start(), c.start()
		say(first.Store, id, "copy1")
		say(original.Store, id, "original")
		say(second.Store, id, "copy2")
		expectHistory(t, original.Store, id, "shared original")
		expectHistory(t, first.Store, id, "shared copy1 copy2")
		if status := must(original.Status(background)); len(status.Frontends) != 1 || status.Epoch != 1 {
			t.Errorf("the original's status is %+v", status)
		}
	})
}

// The copy's frontend has served, and then finds the original's latest sequencer in its manifest.
func TestACopyThatIsRefreshedWhileItRunsStaysApart(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		original, originals := c.start(), c.bucket
		id := create(original.Store)
		copies := copyOf(originals)
		c.bucket = copies
		staging := c.start()
		c.bucket = originals
		for range 3 {
			check(t, original.Close(background))
			original.crash()
			original = c.start()
		}
		for _, key := range keysUnder(originals, "") {
			data, _, _ := originals.Get(background, key)
			check(t, copies.Delete(background, key))
			must(copies.Create(background, key, data))
		}
		time.Sleep(time.Minute)
		_, _ = staging.Do(background, appendText(id, "staging"))
		expectHistory(t, original.Store, id, "")
	})
}

func TestAFrontendStopsWhenTheManifestGoesBack(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		backup := copyOf(c.bucket)
		say(a.Store, id, "after the backup")
		checkpointNow(t, a.Store)
		expectHistory(t, b.Store, id, "after the backup")

		putBack(c.bucket, backup, "manifest")
		time.Sleep(10 * time.Second)
		for _, n := range []*node{a, b} {
			if _, err := n.Do(background, appendText(id, "lost")); err == nil {
				t.Fatalf("%s acknowledged a write", n.name)
			}
			if err := n.Err(); err == nil || !strings.Contains(err.Error(), "older than one that this frontend has seen") {
				t.Errorf("%s stopped with %v", n.name, err)
			}
		}
	})
}
