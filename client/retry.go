package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	firstPause   = 25 * time.Millisecond
	longestPause = time.Second
)

// backoff paces the attempts of one call. The zero value has seen no failure.
type backoff struct {
	firstFailure time.Time
	pause        time.Duration
}

// waitToRetry returns nil when it is time to try again after cause, and otherwise the error to report.
func (c *Client) waitToRetry(ctx context.Context, b *backoff, cause error) error {
	if b.pause == 0 {
		b.firstFailure = time.Now()
	}
	if !transient(cause) || time.Since(b.firstFailure) >= c.options.RetryFor {
		return cause
	}
	b.pause = min(max(2*b.pause, firstPause), longestPause)
	select {
	case <-time.After(b.pause/2 + rand.N(b.pause/2)): // so that a frontend's clients do not all return at once
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%w, while waiting to retry after: %w", ctx.Err(), cause)
	case <-c.life.Done():
		return ErrClosed
	}
}

// retry runs attempt on the shared connection until it succeeds or fails for good.
func (c *Client) retry(ctx context.Context, attempt func(*conn) error) error {
	var (
		pace      backoff
		unsettled bool  // some attempt may have landed
		refusing  *conn // it answered the last attempt with 503
	)
	for {
		cn, err := c.sharedConn(ctx)
		if err == nil {
			err = attempt(cn)
		}
		if err == nil {
			return nil
		}
		if cn != nil && status(err) == 503 {
			if cn == refusing {
				cn.retire() // this frontend may be the only one that is cut off
			}
			refusing = cn
		}
		unsettled = unsettled || errors.Is(err, ErrOutcomeUnknown)
		if err = c.waitToRetry(ctx, &pace, err); err == nil {
			continue
		}
		if unsettled && !errors.Is(err, ErrOutcomeUnknown) && !settlesEarlier(err) {
			return outcomeUnknown{err}
		}
		return err
	}
}

// A reply is the body that a request expects.
type reply interface{ Decode(body []byte) error }

// do sends a request, again if need be, and decodes its reply.
func (c *Client) do(ctx context.Context, r request, into reply) error {
	return c.retry(ctx, func(cn *conn) error { return cn.do(ctx, r, into) })
}

// do sends a request once, and decodes its reply unless into is nil.
func (c *conn) do(ctx context.Context, r request, into reply) error {
	frames, err := c.call(ctx, r)
	if err != nil || into == nil {
		return err
	}
	if err := into.Decode(frames[0].body); err != nil {
		return malformed(r.kind, err)
	}
	return nil
}
