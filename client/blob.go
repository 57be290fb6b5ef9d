package client

import (
	"context"
	"fmt"

	"github.com/zeebo/blake3"

	"github.com/cxstore/cxstore/internal/wire"
)

// PutBlob stores bytes that belong to no turn, such as the files of a snapshot, and returns their hash.
func (c *Client) PutBlob(ctx context.Context, data []byte) (Hash, error) {
	blob := wire.PutBlob{Hash: blake3.Sum256(data), Data: data}
	var stored wire.BlobStored
	err := c.do(ctx, request{kind: wire.TypePutBlob, body: blob, writes: true}, &stored)
	return Hash(stored.Hash), err
}

// Blob returns the blob or payload with this hash.
func (c *Client) Blob(ctx context.Context, hash Hash) ([]byte, error) {
	var blob wire.Blob
	if err := c.do(ctx, request{kind: wire.TypeGetBlob, body: wire.Hash(hash)}, &blob); err != nil {
		return nil, err
	}
	if blake3.Sum256(blob) != hash {
		return nil, fmt.Errorf("blob %v does not match its hash", hash)
	}
	return blob, nil
}

// AttachSnapshot attaches a file snapshot, by its root's blob, to a stored turn.
func (c *Client) AttachSnapshot(ctx context.Context, turn TurnID, root Hash) error {
	attach := wire.AttachFS{Turn: uint64(turn), Root: wire.Hash(root)}
	return c.do(ctx, request{kind: wire.TypeAttachFS, body: attach, writes: true}, nil)
}
