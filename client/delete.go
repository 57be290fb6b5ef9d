package client

import (
	"context"
	"fmt"

	"github.com/cxstore/cxstore/internal/wire"
)

// RedactedType is the type of a turn that was redacted with no replacement.
const RedactedType = "cxstore.Redacted"

// Delete deletes a context for good, and frees its name. Its turns go with it, but
// for those that another context holds. Like all that deletes, it needs a token with
// the role "delete".
func (c *Client) Delete(ctx context.Context, id ContextID) error {
	_, err := c.commitTo(ctx, id, Step{Delete: true})
	return err
}

// DeleteNamed is [Client.Delete] by name. It returns the id that the context had, or
// fails with [ErrNotFound]. Its retries never delete a context that took the name since.
func (c *Client) DeleteNamed(ctx context.Context, name string) (ContextID, error) {
	if name == "" { // the step would make a context, and delete that
		return 0, errEmptyName
	}
	results, err := c.Commit(ctx, Step{Name: name, Delete: true})
	if err != nil {
		return 0, err
	}
	if results[0].Context == 0 {
		return 0, fmt.Errorf("context %.80q: %w", "@"+name, ErrNotFound)
	}
	return results[0].Context, nil
}

// Discard is [Client.Rewind], but deletes the turns that it takes back, unless
// another context holds them.
func (c *Client) Discard(ctx context.Context, seen Info, n int) (Result, error) {
	return c.rewind(ctx, seen, n, Step{Discard: true})
}

// A RedactOption changes how a turn is redacted.
type RedactOption func(*redactOptions)

type redactOptions struct {
	replacement *Content
	everywhere  bool
}

// WithReplacement gives the turn this content, in place of a marker of [RedactedType].
func WithReplacement(content Content) RedactOption {
	return func(o *redactOptions) { o.replacement = &content }
}

// Everywhere also redacts every other turn of the store that has the same payload now.
func Everywhere() RedactOption { return func(o *redactOptions) { o.everywhere = true } }

// Redact deletes a turn's payload, for every context that has the turn. The turn
// keeps its id, place, time and snapshot. To repeat a redaction changes nothing.
func (c *Client) Redact(ctx context.Context, turn TurnID, options ...RedactOption) error {
	var o redactOptions
	for _, set := range options {
		set(&o)
	}
	redact := wire.Redact{Turn: uint64(turn), Everywhere: o.everywhere}
	if o.replacement != nil {
		packed, err := pack(*o.replacement)
		if err != nil {
			return err
		}
		redact.Replacement = &packed.Content
	}
	return c.do(ctx, request{kind: wire.TypeRedact, body: redact, writes: true}, new(wire.Redacted))
}
