package cxdbdata

import (
	"hash/crc32"
	"os"
	"path/filepath"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
)

// files is a data folder in memory, which tests write as CXDB would.
type files map[string][]byte

func (f files) record(name string, record []byte) {
	f[name] = le.AppendUint32(append(f[name], record...), crc32.ChecksumIEEE(record))
}

func (f files) blob(blob cas.Blob) {
	stored, codec := blob.Bytes(), uint16(codecRaw)
	if blob.Size()%2 == 1 {
		stored, codec = blob.Frame(), codecZstd
	}
	hash := blob.Hash()
	f[packIndexFile] = append(le.AppendUint64(append(f[packIndexFile], hash[:]...), uint64(len(f[packFile]))), make([]byte, 12)...)
	record := le.AppendUint16(le.AppendUint16(le.AppendUint32(nil, packMagic), packVersion), codec)
	record = le.AppendUint32(le.AppendUint32(record, uint32(blob.Size())), uint32(len(stored)))
	f.record(packFile, append(append(record, hash[:]...), stored...))
}

func (f files) turn(t archive.Turn) {
	record := le.AppendUint64(le.AppendUint64(nil, uint64(t.ID)), uint64(t.Parent))
	record = le.AppendUint64(le.AppendUint32(le.AppendUint32(record, t.Depth), t.Encoding), 0)
	f.record(turnsFile, le.AppendUint64(le.AppendUint32(append(record, t.Payload[:]...), 0), uint64(t.Time.UnixMilli())))
}

func (f files) declare(t archive.Turn) {
	record := append(le.AppendUint32(le.AppendUint64(f[typesFile], uint64(t.ID)), uint32(len(t.Type))), t.Type...)
	f[typesFile] = le.AppendUint32(le.AppendUint32(le.AppendUint32(le.AppendUint32(record, t.TypeVersion), t.Encoding), 0), t.Size)
}

func (f files) move(m move) {
	record := le.AppendUint64(le.AppendUint64(nil, uint64(m.context)), uint64(m.head))
	f.record(headsFile, le.AppendUint64(le.AppendUint32(le.AppendUint32(record, m.depth), 0), uint64(m.unixMS)))
}

func (f files) append(t archive.Turn) {
	f.turn(t)
	f.declare(t)
	f.move(move{context: t.Context, head: t.ID, depth: t.Depth, unixMS: t.Time.UnixMilli()})
	if t.Root != nil {
		f.record(rootsFile, append(le.AppendUint64(nil, uint64(t.ID)), t.Root[:]...))
	}
}

// sample returns the first three contexts of archivetest.Sample, and a folder
// of them whose last write was the append of turn 7.
func sample() (*archivetest.Content, files) {
	content := archivetest.Sample()
	content.Contexts = content.Contexts[:3]
	f := files{"registry/bundle_sample.v1.json": content.Bundles[0]}
	for _, blob := range content.Blobs[len(content.Turns):] {
		f.blob(blob)
	}
	for i := range content.Contexts {
		c := &content.Contexts[i]
		c.Tag, c.Session = "", 0 // CXDB does not store them
		f.move(move{context: c.ID, head: c.Base, unixMS: c.Created.UnixMilli()})
		for _, turn := range content.Turns {
			if turn.Context == c.ID {
				f.blob(content.Blobs[turn.ID-1])
				f.append(turn)
			}
		}
	}
	return content, f
}

func (f files) save(t testing.TB) string {
	folder := t.TempDir()
	for name, content := range f {
		path := filepath.Join(folder, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, content, 0o400); err != nil {
			t.Fatal(err)
		}
	}
	return folder
}
