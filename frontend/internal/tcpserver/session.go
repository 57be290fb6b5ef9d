package tcpserver

import (
	"cmp"
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/internal/wire"
)

func (w *worker) hello(req *request, body []byte) error {
	var hello wire.Hello
	if err := hello.Decode(body); err != nil {
		return err
	}
	if hello.Version != wire.Version {
		return wire.Errorf(400, "protocol version %d is not supported; this server speaks version %d", hello.Version, wire.Version)
	}
	// Metadata is free-form: whatever is not an object with a token has none.
	var metadata struct{ Token string }
	_ = json.Unmarshal(hello.Metadata, &metadata)

	tag, token := auth.SplitTag(hello.Tag)
	grant := w.server.Tokens.Grant(cmp.Or(metadata.Token, token))
	if grant.Access() == auth.None {
		return wire.Errorf(401, `%v; send it in HELLO, as {"token": "TOKEN"} in the metadata or as the tag "myapp;token=TOKEN"`, auth.ErrNoToken)
	}
	if len(tag) > wire.MaxTagLen {
		return wire.Errorf(413, "the tag is %d bytes long; the limit is 1 KiB", len(tag))
	}
	w.grant, w.tag, w.in.signInBy = grant, strings.Clone(tag), time.Time{}
	w.announce()

	welcome := wire.Welcome{Documented: hello.Documented, Version: wire.Version, Session: uint64(w.session.ID()), Server: "cxstore-" + w.server.Version}
	w.query(req, anyContext, func(_ context.Context, w *worker) error {
		replyTo(w, req, welcome)
		return nil
	})
	return nil
}

// announce makes the connection a client of the store, under its present tag.
func (c *conn) announce() {
	if c.session == nil {
		c.session = c.server.Store.NewSession()
	}
	c.session.Announce(c.tag, c.socket.Client().String())
}

func (w *worker) ping(req *request, body []byte) error {
	replyTo(w, req, wire.Raw(body))
	w.settle(req, nil)
	return nil
}

func (w *worker) status(req *request, _ []byte) error {
	w.query(req, noContext, func(ctx context.Context, w *worker) error {
		store, err := w.server.Store.Status(ctx)
		if err != nil {
			return err
		}
		status := wire.Status{
			Version: w.server.Version, Instance: store.Instance, Sequencer: store.Sequencer, Epoch: store.Epoch,
			Position: store.Position, Covered: store.Covered, LastCheckpoint: store.LastCheckpoint, Tables: store.Tables, Format: store.Format,
			Unindexed: store.Unindexed,
		}
		e := store.Erasure
		status.Erasure = wire.Erasure{Deletions: e.Deletions, Since: e.Since, Due: e.Due, Running: e.Running, Problem: e.Problem}
		for _, f := range store.Frontends {
			status.Frontends = append(status.Frontends, wire.Frontend(f))
		}
		replyTo(w, req, status)
		return nil
	})
	return nil
}
