package bucket

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// CheckPrefix starts the key of the object that [Check] writes and deletes.
const CheckPrefix = "checks/"

// checkRacers is the number of writes that Check sends at once to one key.
const checkRacers = 4

// ErrUnsafe means that a bucket does not enforce conditional writes, so that
// two frontends could overwrite each other's acknowledged turns.
var ErrUnsafe = errors.New("the bucket does not enforce conditional writes")

// Check tries every kind of request that a store needs, and proves that the
// bucket enforces both conditions, also against concurrent writers. It takes
// five round trips.
func Check(ctx context.Context, b Bucket) error {
	p := &probe{bucket: b, key: CheckPrefix + rand.Text()}
	err := together(ctx, p.raceCreates, p.getMissing)
	if err == nil {
		err = together(ctx, p.readBack, p.createAgain, p.list)
	}
	created := p.version
	if err == nil {
		err = p.raceSwaps(ctx)
	}
	if err == nil {
		err = together(ctx, p.readBack, func(ctx context.Context) error { return p.swapStale(ctx, created) })
	}
	if err == nil {
		err = b.Delete(ctx, p.key)
	} else {
		p.abandon(ctx)
	}
	if err != nil {
		return fmt.Errorf("check the bucket: %w", err)
	}
	return nil
}

// A probe is the object that Check works on.
type probe struct {
	bucket  Bucket
	key     string
	allowed [][]byte // the contents that it may have now
	version Version  // as last read
}

func (p *probe) raceCreates(ctx context.Context) error {
	return p.race(ctx, "creates", ErrExists, func(ctx context.Context, data []byte) (Version, error) {
		return p.bucket.Create(ctx, p.key, data)
	})
}

func (p *probe) raceSwaps(ctx context.Context) error {
	return p.race(ctx, "swaps", ErrChanged, func(ctx context.Context, data []byte) (Version, error) {
		return p.bucket.Swap(ctx, p.key, data, p.version)
	})
}

// race sends rival writes at once, of which at most one may succeed. All may
// seem to lose, because a winner whose reply was lost is repeated.
func (p *probe) race(ctx context.Context, what string, lost error, write func(context.Context, []byte) (Version, error)) error {
	contents := make([][]byte, checkRacers)
	won := make([]bool, checkRacers)
	group, ctx := errgroup.WithContext(ctx)
	for i := range contents {
		contents[i] = fmt.Appendf(nil, "%s %d", what, i)
		group.Go(func() error {
			_, err := write(ctx, contents[i])
			won[i] = err == nil
			if errors.Is(err, lost) {
				return nil
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	p.allowed = contents
	if winner := slices.Index(won, true); winner >= 0 {
		p.allowed = contents[winner : winner+1]
		if slices.Contains(won[winner+1:], true) {
			return unsafeBecause("several concurrent " + what + " of one key succeeded")
		}
	}
	return nil
}

func (p *probe) readBack(ctx context.Context) error {
	data, version, err := p.bucket.Get(ctx, p.key)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(p.allowed, func(allowed []byte) bool { return bytes.Equal(allowed, data) }) {
		return unsafeBecause("an object does not hold what the successful write put there")
	}
	p.version = version
	return nil
}

func (p *probe) createAgain(ctx context.Context) error {
	_, err := p.bucket.Create(ctx, p.key, []byte("late create"))
	return wantRejection(err, ErrExists, "a create replaced an existing object")
}

func (p *probe) swapStale(ctx context.Context, stale Version) error {
	_, err := p.bucket.Swap(ctx, p.key, []byte("late swap"), stale)
	return wantRejection(err, ErrChanged, "a swap replaced an object that had changed")
}

// getMissing catches an S3 policy without s3:ListBucket, under which a free
// key reads as "access denied" and the end of the log could not be found.
func (p *probe) getMissing(ctx context.Context) error {
	_, _, err := p.bucket.Get(ctx, p.key+"-missing")
	return wantRejection(err, ErrNotFound, "an object that nobody wrote could be read")
}

func (p *probe) list(ctx context.Context) error {
	for _, err := range p.bucket.List(ctx, p.key, "") {
		if err != nil {
			return err
		}
	}
	return nil
}

// abandon tries briefly to leave nothing behind after a failure.
func (p *probe) abandon(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 500*time.Millisecond)
	defer cancel()
	_ = p.bucket.Delete(ctx, p.key) // the first failure is the one to report
}

func wantRejection(err, want error, otherwise string) error {
	switch {
	case errors.Is(err, want):
		return nil
	case err == nil:
		return unsafeBecause(otherwise)
	default:
		return err
	}
}

func unsafeBecause(finding string) error {
	return &Refusal{
		Cause: fmt.Errorf("%w: %s", ErrUnsafe, finding),
		Hint:  "use a service that honours If-None-Match and If-Match, such as Amazon S3 or a current MinIO, or a local folder",
	}
}

// together runs steps at once and returns the first failure.
func together(ctx context.Context, steps ...func(context.Context) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, step := range steps {
		group.Go(func() error { return step(ctx) })
	}
	return group.Wait()
}
