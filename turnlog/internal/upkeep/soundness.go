package upkeep

import (
	"context"
	"errors"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
)

// A checkpoint ends the log's copy of each blob. So it hashes the copy that will
// be left: the frame that it houses, or the home that the blob has already.

// healBytes bounds the stored blobs that are read at once.
const healBytes = 16 << 20

// soundBlobs returns the blobs that frozen records, with every inline frame checked.
// Those that are damaged in the bucket too come first. They point at the loose
// object, which is missing until someone writes the same bytes.
func (c *Crew) soundBlobs(ctx context.Context, frozen *replica.State) ([]cas.Ref, error) {
	sound, lost := make([]cas.Ref, 0, frozen.CountRecent(format.KindBlob)), []cas.Ref(nil)
	reread, damaged := make(map[string]*cas.Object), make(map[string]error)
	for ref, err := range frozen.RecentBlobs() {
		if err != nil {
			return nil, err
		}
		if ref.At.Home == cas.Inline && ref.Check(ref.At.Frame()) != nil {
			key := ref.Key()
			if reread[key] == nil {
				if reread[key], err = c.rereadSegment(ctx, ref.At.Segment); err != nil {
					return nil, err
				}
			}
			ref.At.Segment = reread[key]
			if flaw := ref.Check(ref.At.Frame()); flaw != nil {
				ref.At, damaged[key] = cas.Location{Home: cas.Loose, Length: ref.At.Length}, flaw
				lost = append(lost, ref)
				continue
			}
		}
		sound = append(sound, ref)
	}
	for key, flaw := range damaged {
		kept, err := storage.KeepDamaged(ctx, c.config.Tables.Bucket, key)
		if err != nil {
			return nil, err
		}
		c.config.Log.Error("a segment holds a damaged blob; run cxstore verify", "segment", key, "kept", kept, "error", flaw)
	}
	return slices.Insert(sound, 0, lost...), nil
}

// rereadSegment returns the bucket's copy of a segment, or else the one in memory.
func (c *Crew) rereadSegment(ctx context.Context, inMemory *cas.Object) (*cas.Object, error) {
	at, _ := format.ParseLogKey(inMemory.Key)
	switch s, err := storage.ReadSlot(ctx, c.config.Tables.Bucket, at); {
	case s != nil:
		return &cas.Object{Key: inMemory.Key, Data: s.Data}, nil
	case err != nil && !bucket.IsDamage(err):
		return nil, err
	}
	return inMemory, nil
}

// A repeat is a blob that has a home, and has been written again.
type repeat struct {
	*resident
	logged cas.Location
}

// heal reads the homes of repeats, and stores again each blob that it cannot read.
func (c *Crew) heal(ctx context.Context, repeats []repeat) error {
	slices.SortFunc(repeats, func(a, b repeat) int { return a.At.Compare(&b.At) })
	for len(repeats) > 0 {
		var homes, toLoose, toPack []cas.Ref
		for size := 0; len(homes) < len(repeats) && size < healBytes; size += int(homes[len(homes)-1].Size) {
			homes = append(homes, repeats[len(homes)].Ref)
		}
		moving := make(map[cas.Hash]*resident)
		for i, result := range c.config.Blobs.Read(ctx, homes) {
			if result.Err == nil {
				continue
			}
			if errors.Is(result.Err, model.ErrNewer) || ctx.Err() != nil {
				return result.Err
			}
			c.term.Retrying("a blob was written again, and is stored anew since its copy cannot be read", result.Err)
			if repeats[i].logged.Home == cas.Loose {
				repeats[i].At, repeats[i].moved = repeats[i].logged, true
				continue
			}
			// A loose object heals older turns too, since readers look for one after
			// damage. But if that very object gives errors, it cannot be replaced.
			spare := cas.Ref{Hash: homes[i].Hash, Size: homes[i].Size, At: repeats[i].logged}
			if moving[spare.Hash] = repeats[i].resident; homes[i].At.Home == cas.Loose && !bucket.IsDamage(result.Err) {
				toPack = append(toPack, spare)
			} else {
				toLoose = append(toLoose, spare)
			}
		}
		if err := errors.Join(c.putLoose(ctx, toLoose), c.blobs().PutPacks(ctx, toPack)); err != nil {
			return err
		}
		for _, ref := range slices.Concat(toLoose, toPack) {
			moving[ref.Hash].At, moving[ref.Hash].moved = ref.At, true
		}
		repeats = repeats[len(homes):]
	}
	return nil
}
