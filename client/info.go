package client

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/cxstore/cxstore/internal/wire"
)

// Info describes a context at one version.
type Info struct {
	Head
	// Version rises with every change to the context, and is never 0.
	Version uint64
	// Name is unique in the store, or empty.
	Name, Title string
	Labels      []string
	// Attributes is a JSON object, or nil if there are none.
	Attributes json.RawMessage
	// Unlisted leaves it out of a [Listing] that does not ask for such contexts.
	Unlisted bool
	// TTL, unless it is 0, is how long after Active the context is deleted.
	TTL time.Duration

	// Tag names the program that created it.
	Tag string
	// Base is the turn that it was forked from, or 0.
	Base TurnID
	// Active is the time of its last change.
	Created, Active time.Time
}

var errEmptyName = fmt.Errorf("a context with an empty name: %w", ErrNotFound)

// Lookup describes the context that has a name, or fails with [ErrNotFound].
func (c *Client) Lookup(ctx context.Context, name string) (Info, error) {
	if name == "" {
		return Info{}, errEmptyName
	}
	return c.describe(ctx, wire.Target{Name: name})
}

// Describe is [Client.Lookup] by id.
func (c *Client) Describe(ctx context.Context, id ContextID) (Info, error) {
	return c.describe(ctx, wire.Target{Context: uint64(id)})
}

func (c *Client) describe(ctx context.Context, target wire.Target) (Info, error) {
	var found wire.Description
	if err := c.do(ctx, request{kind: wire.TypeGetContext, body: target}, &found); err != nil {
		return Info{}, err
	}
	return newInfo(&found), nil
}

func newInfo(d *wire.Description) Info {
	return Info{
		Head: newHead(d.Context, d.Turn, d.Depth), Version: d.Version,
		Name: d.Name, Title: d.Title, Labels: d.Labels, Attributes: d.Attributes, Unlisted: d.Unlisted, TTL: d.TTL,
		Tag: d.Tag, Base: TurnID(d.Base), Created: time.UnixMilli(d.CreatedMilli), Active: time.UnixMilli(d.ActiveMilli),
	}
}
