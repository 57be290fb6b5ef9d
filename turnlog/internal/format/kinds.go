package format

import (
	"slices"

	"github.com/cxstore/cxstore/internal/codec"
)

// The first byte of a record's key is its kind. Numbers in keys are big-endian,
// and ^ inverts one so that the highest sorts first.
const (
	KindBundle   = 'B' // index u32 → BundleRecord
	KindDeletion = 'D' // id → DeletionRecord
	KindImport   = 'I' // source hash → ImportRecord
	KindKeyHash  = 'K' // context, hash of an idempotency key → KeyRecord
	KindActivity = 'a' // ^time, ^context → Present; only in tables
	KindBlob     = 'b' // hash → BlobRecord
	KindContext  = 'c' // ^context, part → HeadRecord or OriginRecord
	KindDeadline = 'e' // time, context, version → Present; only in tables
	KindIndex    = 'g' // see index.go; only in tables
	KindHold     = 'h' // context, branch, holder's context, holder's branch → Hold
	KindKey      = 'k' // context, idempotency key → KeyRecord; only format 1 writes it
	KindRelation = 'l' // context, relation, other context → Present
	KindName     = 'n' // name → NameRecord
	KindPlace    = 'p' // turn → Place
	KindRoot     = 'r' // context, branch, ^depth u32 → RootRecord
	KindRootUse  = 's' // context, branch, ^depth u32, hash → Era
	KindTurn     = 't' // context, branch → ForkRecord; context, branch, depth u32 → TurnRecord
	KindPin      = 'u' // hash → Era
	KindRecall   = 'w' // hash → Recalls
	KindCommit   = 'x' // hash of an idempotency key → CommitRecord
	KindReplaced = 'z' // hash → Era
)

// keyFits is the one list of kinds, with the lengths that their keys may have.
// So whatever kind a segment may hold, a checkpoint keeps.
var keyFits = [256]func(length int) bool{
	KindBundle:   oneOf(5),
	KindImport:   oneOf(33),
	KindActivity: oneOf(activityKeyLen),
	KindBlob:     oneOf(33),
	KindContext:  oneOf(10),
	KindIndex:    over(indexPrefixLen + 8),
	KindKey:      over(9),
	KindRelation: oneOf(18),
	KindName:     over(1),
	KindPlace:    oneOf(9),
	KindRoot:     oneOf(turnKeyLen),
	KindTurn:     oneOf(forkKeyLen, turnKeyLen),
	KindCommit:   over(1),
	KindDeletion: oneOf(9),
	KindKeyHash:  oneOf(9 + keyHashLen),
	KindDeadline: oneOf(25),
	KindHold:     oneOf(33),
	KindRootUse:  oneOf(turnKeyLen + 32),
	KindPin:      oneOf(33),
	KindRecall:   oneOf(33),
	KindReplaced: oneOf(33),
}

func oneOf(lengths ...int) func(int) bool {
	return func(length int) bool { return slices.Contains(lengths, length) }
}

func over(least int) func(int) bool {
	return func(length int) bool { return length > least }
}

// FilteredKinds are often looked up in tables that do not have the key.
var FilteredKinds = []byte{KindKeyHash, KindBlob, KindContext, KindIndex, KindHold, KindKey, KindName, KindRecall, KindCommit}

// KeyKinds record idempotency keys, and so expire. See [KeyTime].
var KeyKinds = []byte{KindKeyHash, KindKey, KindCommit}

// Kinds returns every kind, in key order.
func Kinds() (kinds []byte) {
	for kind, fits := range keyFits {
		if fits != nil {
			kinds = append(kinds, byte(kind))
		}
	}
	return kinds
}

// CheckKind refuses a kind that only a later cxstore knows.
func CheckKind(kind byte) error {
	if keyFits[kind] == nil {
		return codec.Newer("record kind %q", kind)
	}
	return nil
}

// checkKey refuses a key that this package could not have made.
func checkKey(key []byte) error {
	if err := CheckKind(key[0]); err != nil {
		return err
	}
	if !keyFits[key[0]](len(key)) {
		return RecordError(key, codec.ErrMalformed)
	}
	return nil
}
