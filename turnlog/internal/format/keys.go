package format

import (
	"encoding/binary"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// The parts of a context: what changes with each write, and what seldom does.
const (
	PartHead byte = iota
	PartOrigin
)

// How one context relates to another.
const (
	RelationChild byte = iota
	RelationFork
)

const (
	activityKeyLen = 17
	keyHashLen     = 16 // which is plenty among the keys of one context
	forkKeyLen     = 17
	turnKeyLen     = 21
)

var bigEndian = binary.BigEndian

func newKey(kind byte, numbers ...uint64) []byte {
	key := append(make([]byte, 0, 24), kind)
	for _, n := range numbers {
		key = bigEndian.AppendUint64(key, n)
	}
	return key
}

// keyNumber returns the number that newKey put at an index.
func keyNumber(key []byte, index int) uint64 { return bigEndian.Uint64(key[1+8*index:]) }

func hashKey(kind byte, hash cas.Hash) []byte {
	return append(append(make([]byte, 0, 1+len(hash)), kind), hash[:]...)
}

// AllOf returns the range of a kind's keys.
func AllOf(kind byte) kv.Range { return kv.Prefix([]byte{kind}) }

// Owner returns the context to which a key belongs, if its kind is sorted by that.
func Owner(key []byte) (id model.ContextID, ok bool) {
	switch key[0] {
	case KindContext:
		return model.ContextID(^keyNumber(key, 0)), true
	case KindKeyHash, KindHold, KindKey, KindRelation, KindRoot, KindRootUse, KindTurn:
		return model.ContextID(keyNumber(key, 0)), true
	}
	return 0, false
}

// BlobKey is the key of a BlobRecord.
func BlobKey(hash cas.Hash) []byte { return hashKey(KindBlob, hash) }

// ParseBlobKey is the inverse of BlobKey, and of the other keys that end with a blob's hash.
func ParseBlobKey(key []byte) cas.Hash { return cas.Hash(key[len(key)-len(cas.Hash{}):]) }

// ImportKey is the key of an ImportRecord.
func ImportKey(source cas.Hash) []byte { return hashKey(KindImport, source) }

// BundleKey is the key of a BundleRecord.
func BundleKey(index int) []byte { return bigEndian.AppendUint32(newKey(KindBundle), uint32(index)) }

// An Activity is when a context was last written, in Unix microseconds.
type Activity struct {
	Time    int64
	Context model.ContextID
}

// Key is the context's entry in the index by activity.
func (a Activity) Key() []byte { return newKey(KindActivity, ^uint64(a.Time), ^uint64(a.Context)) }

// ParseActivityKey is the inverse of [Activity.Key].
func ParseActivityKey(key []byte) Activity {
	return Activity{int64(^keyNumber(key, 0)), model.ContextID(^keyNumber(key, 1))}
}

// HeadKey is the key of a HeadRecord.
func HeadKey(id model.ContextID) []byte { return append(newKey(KindContext, ^uint64(id)), PartHead) }

// OriginKey is the key of an OriginRecord.
func OriginKey(id model.ContextID) []byte {
	return append(newKey(KindContext, ^uint64(id)), PartOrigin)
}

// ParseContextKey is the inverse of HeadKey and OriginKey.
func ParseContextKey(key []byte) (id model.ContextID, part byte) {
	return model.ContextID(^keyNumber(key, 0)), key[len(key)-1]
}

// IdempotencyKey is the key of a KeyRecord in format 1.
func IdempotencyKey(id model.ContextID, key []byte) []byte {
	return append(newKey(KindKey, uint64(id)), key...)
}

// HashedKey is the key of a KeyRecord from format 2. An idempotency key must outlive
// what it wrote, or a retry would bring that back, and so only its hash is stored.
func HashedKey(id model.ContextID, key []byte) []byte {
	hash := cas.Sum(key)
	return append(bigEndian.AppendUint64(append(make([]byte, 0, 9+keyHashLen), KindKeyHash), uint64(id)), hash[:keyHashLen]...)
}

// CommitKey is the key of a CommitRecord.
func CommitKey(key []byte) []byte { return hashKey(KindCommit, cas.Sum(key)) }

// NamedAppendKey is the key of the CommitRecord that an append by name leaves. It is
// one byte longer than any CommitKey.
func NamedAppendKey(digest cas.Hash) []byte { return append(hashKey(KindCommit, digest), 0) }

// NameKey is the key of a NameRecord.
func NameKey(name string) []byte { return append([]byte{KindName}, name...) }

// ParseNameKey is the inverse of NameKey.
func ParseNameKey(key []byte) string { return string(key[1:]) }

// Relations returns the range of a context's relations of one sort.
func Relations(id model.ContextID, relation byte) kv.Range {
	return kv.Prefix(append(newKey(KindRelation, uint64(id)), relation))
}

// RelationKey says that other is a child or a fork of id.
func RelationKey(id model.ContextID, relation byte, other model.ContextID) []byte {
	return bigEndian.AppendUint64(append(newKey(KindRelation, uint64(id)), relation), uint64(other))
}

// ParseRelationKey returns the relation and the other context of a RelationKey.
func ParseRelationKey(key []byte) (relation byte, other model.ContextID) {
	return key[9], model.ContextID(bigEndian.Uint64(key[10:]))
}

// PlaceKey is the key of a turn's Place.
func PlaceKey(id model.TurnID) []byte { return newKey(KindPlace, uint64(id)) }

// ParsePlaceKey is the inverse of PlaceKey.
func ParsePlaceKey(key []byte) model.TurnID { return model.TurnID(keyNumber(key, 0)) }

func rootPrefix(at Place) []byte { return newKey(KindRoot, uint64(at.Context), uint64(at.Branch)) }

// RootKey is the key of a RootRecord.
func RootKey(at Place) []byte { return bigEndian.AppendUint32(rootPrefix(at), ^at.Depth) }

// RootsUpTo returns the range of a branch's roots, from a place back to its start.
func RootsUpTo(at Place) kv.Range {
	return kv.Range{From: RootKey(at), To: kv.Prefix(rootPrefix(at)).To}
}

// TurnsOf returns the range of the turns and forks that a context wrote.
func TurnsOf(id model.ContextID) kv.Range { return kv.Prefix(newKey(KindTurn, uint64(id))) }

// ForkKey is the key of a branch's ForkRecord.
func ForkKey(at Place) []byte { return newKey(KindTurn, uint64(at.Context), uint64(at.Branch)) }

// TurnKey is the key of the TurnRecord at a depth of a branch.
func TurnKey(at Place, depth uint32) []byte { return bigEndian.AppendUint32(ForkKey(at), depth) }

// IsTurnKey tells the key of a TurnRecord from all others.
func IsTurnKey(key []byte) bool { return key[0] == KindTurn && len(key) == turnKeyLen }

// TurnKeyDepth returns the depth in a TurnKey.
func TurnKeyDepth(key []byte) uint32 { return bigEndian.Uint32(key[forkKeyLen:]) }

// ParsePlace returns where the turn of a TurnKey, RootKey or RootUseKey lies, or the
// branch of a ForkKey or a hold's key. It cannot tell the branch's Start.
func ParsePlace(key []byte) Place {
	at := Place{Context: model.ContextID(keyNumber(key, 0)), Branch: model.TurnID(keyNumber(key, 1))}
	if key[0] == KindRoot || key[0] == KindRootUse {
		at.Depth = ^TurnKeyDepth(key)
	} else if IsTurnKey(key) {
		at.Depth = TurnKeyDepth(key)
	}
	return at
}
