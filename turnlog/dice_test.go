package turnlog

import (
	"encoding/json"
	"math/rand/v2"
	"strings"

	"github.com/cxstore/cxstore/internal/msgpack"
)

// dice make up what describes a context, from so few words that queries meet them.
type dice struct{ random *rand.Rand }

func (d dice) chance(in int) bool { return d.random.IntN(in) == 0 }

// words start with each other, hold what ends a text in a key, and end around where a key cuts one short.
var words = func() []string {
	long := strings.Repeat("l", 300)
	return []string{"", "a", "a", "ab", "b", "a\x00", "a\x00\x01", "a\x00b", `é "🙂"\`, long[:254], long[:255], long[:256], long + "x", long + "y"}
}()

func (d dice) word() string {
	if d.chance(8) {
		return d.secret()
	}
	return oneOf(d.random, words...)
}

func (d dice) secret() string { return newSecret(d.random) }

func (d dice) name() string { return d.word() + oneOf(d.random, "a", "/", "\x00") }

func (d dice) someWords() []string {
	some := []string{}
	for !d.chance(3) {
		some = append(some, d.word())
	}
	return some
}

// describingPayload is a first turn with metadata. Some have more labels than an
// index takes, and some more than a context keeps.
func (d dice) describingPayload() []byte {
	labels, metadata := d.someWords(), map[string]any{}
	if d.chance(25) {
		labels = append(labels, numbers(0, oneOf(d.random, 2000, 15_000))...)
	}
	for _, entry := range []struct {
		tag   string
		value any
	}{{"1", d.word()}, {"2", d.word()}, {"3", labels}, {"10", map[string]string{"20": d.word()}}} {
		if !d.chance(3) {
			metadata[entry.tag] = entry.value
		}
	}
	return must(msgpack.FromJSON(must(json.Marshal(map[string]any{"30": metadata}))))
}

// scalar is a value of an attribute, in JSON or in a query.
func (d dice) scalar() any {
	return oneOf[any](d.random, d.word(), d.word(), "1", true, json.Number("1"), json.Number("1.0"), json.Number("2.5"))
}

func (d dice) patch(levels int) any {
	members := map[string]any{}
	for len(members) == 0 || d.chance(2) {
		key := oneOf(d.random, "k", "k", "ks", "k.k")
		if members[key] = oneOf[any](d.random, nil, d.scalar(), d.scalar(), []any{d.scalar(), d.scalar()}); levels > 1 && d.chance(4) {
			members[key] = d.patch(levels - 1)
		}
	}
	return members
}

func (d dice) randomChange() (c Change) {
	if d.chance(4) {
		c.Name = new(oneOf(d.random, "", d.name(), d.name()))
	}
	if d.chance(4) {
		c.Title = new(d.word())
	}
	if d.chance(3) {
		c.Labels = new(d.someWords())
	}
	if d.chance(2) {
		c.Attributes = must(json.Marshal(oneOf(d.random, nil, d.patch(2), d.patch(2), d.patch(2))))
	}
	if d.chance(4) {
		c.Unlisted = new(d.chance(2))
	}
	return c
}
