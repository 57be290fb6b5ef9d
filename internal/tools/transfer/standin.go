package transfer

import (
	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

// LostType is the type of a restored turn whose payload was in a gap.
const LostType = "cxstore.Lost"

const messagePack = 1 // a turn's encoding

// payloadStandIn says what a turn held. It keeps the turn in its place, as the
// parent of those after it.
func payloadStandIn(turn *archive.Turn) cas.Blob {
	b := appendText(appendText(msgpack.AppendMap(nil, 5), "lost_content_hash", turn.Payload.String()), "type_id", turn.Type)
	b = appendNumber(appendNumber(b, "type_version", turn.TypeVersion), "encoding", turn.Encoding)
	return cas.NewBlob(appendNumber(b, "size", turn.Size))
}

// rootStandIn is no list of files. Without it, a turn would seem to have its parent's snapshot.
func rootStandIn(root cas.Hash) cas.Blob {
	return cas.NewBlob(appendText(msgpack.AppendMap(nil, 1), "lost_fs_root_hash", root.String()))
}

func appendText(b []byte, key, value string) []byte {
	return msgpack.AppendString(msgpack.AppendString(b, key), value)
}

func appendNumber(b []byte, key string, value uint32) []byte {
	return msgpack.AppendUint(msgpack.AppendString(b, key), uint64(value))
}

// bridge puts stand-ins for what a turn has lost, and keeps their blobs for the next flush.
func (l *loader) bridge(turn *archive.Turn) {
	if turn.Root != nil && l.lost[*turn.Root] {
		blob := rootStandIn(*turn.Root)
		l.standIns, turn.Root = append(l.standIns, blob), new(blob.Hash())
	}
	if l.lost[turn.Payload] {
		blob := payloadStandIn(turn)
		l.standIns = append(l.standIns, blob)
		turn.Type, turn.TypeVersion, turn.Encoding = LostType, 1, messagePack
		turn.Payload, turn.Size = blob.Hash(), uint32(blob.Size())
	}
}

func (l *loader) storeStandIns() error {
	if len(l.standIns) == 0 {
		return nil
	}
	for _, blob := range l.standIns {
		if err := l.writes.submit(l.ctx, turnlog.PutBlob{Blob: blob}, blob.Size()); err != nil {
			return err
		}
	}
	l.standIns = nil
	return l.writes.drain(l.ctx)
}
