package turnlog

import (
	"encoding/binary"
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

// The first byte of a record's key is its kind. Numbers in keys are big-endian,
// and ^ inverts one so that the highest sorts first.
const (
	kindBundle   = 'B' // index u32 → Bundle
	kindImport   = 'I' // source hash → importRecord
	kindActivity = 'a' // ^time, ^context → present; only in tables
	kindBlob     = 'b' // hash → blobRecord
	kindContext  = 'c' // ^context, part → headRecord, or a Context's origin
	kindKey      = 'k' // context, idempotency key → keyRecord
	kindRelation = 'l' // context, relation, other context → present
	kindPlace    = 'p' // turn → place
	kindRoot     = 'r' // context, branch, ^depth u32 → AttachRoot
	kindTurn     = 't' // context, branch → forkRecord; context, branch, depth u32 → Turn
)

// kinds is in key order.
var kinds = []byte{kindBundle, kindImport, kindActivity, kindBlob, kindContext, kindKey, kindRelation, kindPlace, kindRoot, kindTurn}

// filteredKinds are often looked up in tables that do not have the key.
var filteredKinds = []byte{kindBlob, kindContext, kindKey}

// The parts of a context: what changes with each append, and what does not.
const (
	partHead byte = iota
	partOrigin
)

// How one context relates to another.
const (
	relationChild byte = iota
	relationFork
)

// present is the value of a record whose key says it all.
var present = []byte{1}

const (
	forkKeyLen = 17
	turnKeyLen = 21
)

// checkKey refuses a key that the functions here could not have made.
func checkKey(key []byte) error {
	var fits bool
	switch n := len(key); key[0] {
	case kindBundle:
		fits = n == 5
	case kindImport, kindBlob:
		fits = n == 33
	case kindActivity:
		fits = n == 17
	case kindContext:
		fits = n == 10
	case kindKey:
		fits = n > 9
	case kindRelation:
		fits = n == 18
	case kindPlace:
		fits = n == 9
	case kindRoot:
		fits = n == turnKeyLen
	case kindTurn:
		fits = n == turnKeyLen || n == forkKeyLen
	default:
		return fmt.Errorf("record kind %q is unknown to this cxstore: upgrade it", key[0])
	}
	if !fits {
		return recordError(key, codec.ErrMalformed)
	}
	return nil
}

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

func allOf(kind byte) kv.Range { return kv.Prefix([]byte{kind}) }

func hashKey(kind byte, hash cas.Hash) []byte {
	return append(append(make([]byte, 0, 1+len(hash)), kind), hash[:]...)
}

func bundleKey(index int) []byte { return bigEndian.AppendUint32(newKey(kindBundle), uint32(index)) }

func activityKey(micros int64, id ContextID) []byte {
	return newKey(kindActivity, ^uint64(micros), ^uint64(id))
}

func contextKey(id ContextID, part byte) []byte {
	return append(newKey(kindContext, ^uint64(id)), part)
}

func parseContextKey(key []byte) (id ContextID, part byte) {
	return ContextID(^keyNumber(key, 0)), key[len(key)-1]
}

func idempotencyKey(id ContextID, key []byte) []byte {
	return append(newKey(kindKey, uint64(id)), key...)
}

func relationPrefix(id ContextID, relation byte) []byte {
	return append(newKey(kindRelation, uint64(id)), relation)
}

func relationKey(id ContextID, relation byte, other ContextID) []byte {
	return bigEndian.AppendUint64(relationPrefix(id, relation), uint64(other))
}

func placeKey(id TurnID) []byte { return newKey(kindPlace, uint64(id)) }

func rootPrefix(at place) []byte { return newKey(kindRoot, uint64(at.Context), uint64(at.Branch)) }

func rootKey(at place) []byte { return bigEndian.AppendUint32(rootPrefix(at), ^at.Depth) }

func forkKey(at place) []byte { return newKey(kindTurn, uint64(at.Context), uint64(at.Branch)) }

func turnKey(at place, depth uint32) []byte { return bigEndian.AppendUint32(forkKey(at), depth) }

func turnKeyDepth(key []byte) uint32 { return bigEndian.Uint32(key[forkKeyLen:]) }
