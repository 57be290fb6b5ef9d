package table

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
)

// Prefix starts the key of every part.
const Prefix = "tables/"

// ErrGone is the cause of a [bucket.Damage] for a part that is not in the bucket.
// It is real damage only if the manifest still lists the table.
var ErrGone = fmt.Errorf("%w", bucket.ErrMissing)

// An ID is the epoch that wrote a table, and its number there. None is reused.
type ID struct {
	Epoch  uint64 `json:"epoch"`
	Number uint64 `json:"number"`
}

// Key returns the bucket key of a part.
func (id ID) Key(part uint32) string {
	return fmt.Sprintf(Prefix+"%010d-%010d-%d", id.Epoch, id.Number, part)
}

// ParseKey returns the table to which a bucket key belongs.
func ParseKey(key string) (id ID, ok bool) {
	var part uint32
	_, err := fmt.Sscanf(key, Prefix+"%d-%d-%d", &id.Epoch, &id.Number, &part)
	return id, err == nil && id.Key(part) == key
}

// Damaged returns the table whose damage err reports, if it does.
func Damaged(err error) (id ID, ok bool) {
	if damage, ok := errors.AsType[*bucket.Damage](err); ok {
		return ParseKey(damage.Key)
	}
	return ID{}, false
}

// Info is what the manifest keeps about a table.
type Info struct {
	ID
	// Tier is 0 for a checkpoint's table, and one more with each merge.
	Tier int `json:"tier"`
	// Newest is no earlier than its last write, in Unix microseconds.
	Newest int64  `json:"newest"`
	Bytes  int64  `json:"bytes"`
	Root   Handle `json:"root"`
}

// Storage is where tables are kept.
type Storage struct {
	Bucket bucket.Bucket
	Cache  *cache.Cache
	// CheckKind, if set, refuses a table that has records of an unknown kind.
	CheckKind func(kind byte) error
}

// A Table reads one table. It is safe for concurrent use.
type Table struct {
	Info
	storage Storage
	root    atomic.Pointer[chunk] // pinned once read
}

// Open returns a table. It reads nothing yet.
func (s Storage) Open(info Info) *Table { return &Table{Info: info, storage: s} }

// OpenSet returns the listed tables, reusing those that are open already.
func (s Storage) OpenSet(listed []Info, open []*Table) Set {
	set := make(Set, len(listed))
	for i, info := range listed {
		if at := slices.IndexFunc(open, func(t *Table) bool { return t.ID == info.ID }); at >= 0 {
			set[i] = open[at]
		} else {
			set[i] = s.Open(info)
		}
	}
	return set
}

func (t *Table) chunks() cache.Typed[*chunk] { return cache.Of[*chunk](t.storage.Cache) }

func (t *Table) cacheKey(at Handle) []byte {
	key := binary.LittleEndian.AppendUint64(make([]byte, 0, 24), t.Epoch)
	key = binary.LittleEndian.AppendUint64(key, t.Number)
	return binary.LittleEndian.AppendUint64(key, uint64(at.Part)<<32|uint64(at.Offset))
}

// cached returns a chunk if that takes no request, and otherwise nil.
func (t *Table) cached(at Handle) *chunk {
	k, _ := t.chunks().Get(t.cacheKey(at))
	return k
}

// loadRoot comes before any other read, so it refuses a table that this program
// could only misread.
func (t *Table) loadRoot(ctx context.Context) (*chunk, error) {
	if root := t.root.Load(); root != nil {
		return root, nil
	}
	var header sync.WaitGroup
	var headerErr error
	header.Go(func() { headerErr = t.checkVersion(ctx) })
	root := t.fetch(ctx, []child{{at: t.Root}}, false)[0]
	header.Wait()
	if err := cmp.Or(headerErr, root.err); err != nil {
		return nil, err
	}
	if err := t.checkKinds(root.chunk); err != nil {
		return nil, bucket.Unreadable(t.Key(t.Root.Part), err)
	}
	t.root.Store(root.chunk)
	return root.chunk, nil
}

// checkVersion leaves a spoiled magic to Check, since the chunks have checksums of their own.
func (t *Table) checkVersion(ctx context.Context) error {
	key := t.Key(t.Root.Part)
	_, err := bucket.Reread(func() ([]byte, error) {
		header, err := t.getRange(ctx, key, 0, int64(partFormat.HeaderLen()))
		if err != nil {
			return nil, err
		}
		return header, bucket.Unreadable(key, partFormat.CheckVersion(header))
	})
	return err
}

// checkKinds sees every kind in the root, since a partition holds only one.
func (t *Table) checkKinds(root *chunk) error {
	for _, partition := range root.children {
		if len(partition.first) == 0 {
			return codec.ErrMalformed
		}
		if check := t.storage.CheckKind; check != nil {
			if err := check(partition.first[0]); err != nil {
				return err
			}
		}
	}
	return nil
}

// getRange shares a request among all who want the same bytes at once.
func (t *Table) getRange(ctx context.Context, key string, offset, length int64) ([]byte, error) {
	data, err := cache.Load(ctx, t.storage.Cache, fmt.Sprintln(key, offset, length), func() ([]byte, error) {
		return t.storage.Bucket.GetRange(ctx, key, offset, length)
	})
	if errors.Is(err, bucket.ErrNotFound) {
		return nil, &bucket.Damage{Key: key, Cause: ErrGone}
	}
	return data, err
}

// loaded is a chunk, or the reason why it cannot be read.
type loaded struct {
	*chunk
	err error
}

// load returns the chunks of children of one index, with at most one request
// for each part. keep says whether to cache those that it fetches.
func (t *Table) load(ctx context.Context, children []child, keep bool) []loaded {
	chunks := make([]loaded, len(children))
	for i := range children {
		chunks[i].chunk = t.cached(children[i].at)
	}
	for from := 0; from < len(children); from++ {
		if chunks[from].chunk != nil {
			continue
		}
		last := from
		for i := from; i < len(children) && children[i].at.Part == children[from].at.Part; i++ {
			if chunks[i].chunk == nil {
				last = i
			}
		}
		copy(chunks[from:], t.fetch(ctx, children[from:last+1], keep))
		from = last
	}
	return chunks
}

// fetch reads chunks that lie in one part, in order, with one request unless one seems damaged.
func (t *Table) fetch(ctx context.Context, children []child, keep bool) []loaded {
	chunks, _ := bucket.Reread(func() (chunks []loaded, failure error) {
		chunks = t.fetchOnce(ctx, children, keep)
		for _, k := range chunks {
			failure = cmp.Or(failure, k.err)
		}
		return chunks, failure
	})
	return chunks
}

func (t *Table) fetchOnce(ctx context.Context, children []child, keep bool) []loaded {
	first, last := children[0].at, children[len(children)-1].at
	key, length := t.Key(first.Part), int64(last.Offset)+int64(last.Length)-int64(first.Offset)
	data, err := t.getRange(ctx, key, int64(first.Offset), length)
	chunks := make([]loaded, len(children))
	for i, ch := range children {
		if chunks[i].err = err; err != nil {
			continue
		}
		start := min(int(ch.at.Offset-first.Offset), len(data))
		k, err := decodeChunk(data[start:min(start+int(ch.at.Length), len(data))])
		if err == nil && k.level == levelRoot != (ch.at == t.Root) {
			err = codec.ErrMalformed
		}
		if err != nil {
			chunks[i].err = &bucket.Damage{Key: key, Cause: fmt.Errorf("chunk at byte %d: %w", ch.at.Offset, err)}
			continue
		}
		if chunks[i].chunk = k; keep {
			t.chunks().Set(t.cacheKey(ch.at), k, k.size())
		}
	}
	if err == nil && keep {
		t.storage.Cache.Settle()
	}
	return chunks
}
