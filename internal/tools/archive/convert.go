package archive

import (
	"cmp"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog"
)

// FromTurn returns a store's turn as a record, without its snapshot root. Its time
// is in UTC, since a writer may have chosen one that JSON can write in no other zone.
func FromTurn(t turnlog.Turn) Turn {
	return Turn{
		ID: t.ID, Parent: t.Parent, Context: t.Context, Depth: t.Depth,
		Type: t.Type, TypeVersion: t.TypeVersion, Encoding: t.Encoding,
		Payload: t.Payload.Hash, Size: t.Payload.Size, Time: t.Time.UTC(), Redacted: t.Redacted,
	}
}

// ForStore is the inverse of [FromTurn].
func (t Turn) ForStore() turnlog.Turn {
	return turnlog.Turn{
		ID: t.ID, Parent: t.Parent, Context: t.Context, Depth: t.Depth,
		Type: t.Type, TypeVersion: t.TypeVersion, Encoding: t.Encoding,
		Payload: cas.Ref{Hash: t.Payload, Size: t.Size}, Time: t.Time, Redacted: t.Redacted,
	}
}

// FromContext returns a store's context as a record, without its holds.
func FromContext(c turnlog.Context) Context {
	if c.Version == uint64(c.Head)+1 {
		c.Version = 0
	}
	return Context{
		ID: c.ID, Head: c.Head, Depth: c.Depth, Base: c.Base, BaseContext: c.BaseContext,
		Tag: Text(c.Tag), Session: c.Session, Created: c.Created, Active: c.Active,
		Appended: c.Appended, Metadata: c.Metadata, Inherited: c.Inherited, Parent: c.Parent,
		Version: c.Version, Extras: Extras{Text(c.Name), Text(c.Attributes), c.Unlisted, c.TTL.Microseconds()},
		Inheritance: inheritanceOf(&c),
	}
}

// ForStore is the inverse of [FromContext].
func (c Context) ForStore() turnlog.Context {
	return turnlog.Context{
		ID: c.ID, Head: c.Head, Depth: c.Depth, Base: c.Base, BaseContext: c.BaseContext,
		Tag: string(c.Tag), Session: c.Session, Created: c.Created, Active: c.Active,
		Appended: c.Appended, Metadata: c.Metadata, Inherited: c.Inherited, Parent: c.Parent,
		Version: cmp.Or(c.Version, uint64(c.Head)+1),
		Name:    string(c.Name), Attributes: []byte(c.Attributes), Unlisted: c.Unlisted,
		TTL: time.Duration(c.TTLMicros) * time.Microsecond, Inheritance: c.Inheritance.forStore(),
	}
}

func inheritanceOf(c *turnlog.Context) *Inheritance {
	own := c.Inheritance
	if own == nil || c.Inherited && own.Indirect && len(own.OwnMetadata)+len(own.OwnAttributes) == 0 {
		return nil
	}
	return &Inheritance{own.OwnMetadata, Text(own.OwnAttributes), !own.Indirect}
}

func (i *Inheritance) forStore() *turnlog.Inheritance {
	if i == nil {
		return nil
	}
	return &turnlog.Inheritance{OwnMetadata: i.OwnMetadata, OwnAttributes: []byte(i.OwnAttributes), Indirect: !i.Direct}
}
