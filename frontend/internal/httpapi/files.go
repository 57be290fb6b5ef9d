package httpapi

import (
	"bytes"
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/turnlog"
)

// A file is what a path leads to in a turn's snapshot.
type file struct {
	fstree.Entry
	blobs *blobReader
	turn  uint64
	root  cas.Hash
	path  string
}

func (a *api) findFile(x *exchange, path string) (f file, err error) {
	f = file{turn: x.params.pathID(), path: path}
	view, err := a.view(x)
	if err != nil {
		return f, err
	}
	root, ok, err := view.Root(x.ctx, turnlog.TurnID(f.turn))
	if err != nil {
		return f, err
	}
	if !ok {
		return f, notFound("turn %d has no file snapshot", f.turn)
	}
	f.root, f.blobs = root, &blobReader{view: view}
	f.Entry, err = fstree.Find(x.ctx, f.blobs, root, path)
	return f, err
}

func (a *api) listDirectory(x *exchange) error {
	f, err := a.findFile(x, x.params.text("path"))
	if err != nil {
		return err
	}
	if f.Kind != fstree.Directory {
		return invalid("%q is a %s, not a directory", f.path, f.Kind)
	}
	return writeListing(x, f)
}

func (a *api) getFile(x *exchange) error {
	asJSON := x.params.choice("format", "raw", "json") == 1
	f, err := a.findFile(x, x.request.PathValue("path"))
	if err != nil {
		return err
	}
	if f.Kind == fstree.Directory {
		return writeListing(x, f)
	}
	content, err := f.blobs.Blob(x.ctx, f.Hash)
	if err != nil {
		return err
	}
	if !asJSON {
		x.writer.Header().Set("X-Fs-Hash", f.Hash.String())
		x.writer.Header().Set("X-Fs-Mode", octal(f.Mode))
		serveBytes(x, f.Hash, content, inertType(content))
		return nil
	}
	x.out.open("{")
	x.out.key("turn_id").id(f.turn)
	x.out.key("path").text(f.path)
	writeEntry(x.out, f.Entry)
	x.out.key("content_base64").Bytes(content, msgpack.Base64)
	x.out.close("}")
	return nil
}

func writeListing(x *exchange, directory file) error {
	entries, err := fstree.List(x.ctx, directory.blobs, directory.Hash)
	if err != nil {
		return err
	}
	x.out.open("{")
	x.out.key("turn_id").id(directory.turn)
	x.out.key("path").text(directory.path)
	x.out.key("fs_root_hash").hash(directory.root)
	x.out.key("entries").open("[")
	for _, entry := range entries {
		x.out.next().open("{")
		writeEntry(x.out, entry)
		x.out.close("}")
	}
	x.out.close("]}")
	return nil
}

func writeEntry(out *reply, entry fstree.Entry) {
	out.key("name").text(entry.Name)
	out.key("kind").text(entry.Kind.String())
	out.key("mode").text(octal(entry.Mode))
	out.key("size").number(entry.Size)
	out.key("hash").hash(entry.Hash)
}

func octal(mode uint32) string { return strconv.FormatUint(uint64(mode), 8) }

func (a *api) getBlob(x *exchange) error {
	hash, err := cas.ParseHash(x.request.PathValue("hash"))
	if err != nil {
		return invalid("a blob's name is 64 hex digits, not %.80q", x.request.PathValue("hash"))
	}
	view, err := a.view(x)
	if err != nil {
		return err
	}
	blobs := blobReader{view: view}
	content, err := blobs.Blob(x.ctx, hash)
	if err != nil {
		return err
	}
	serveBytes(x, hash, content, "application/octet-stream")
	return nil
}

// A blobReader reads a request's blobs, each once there is memory for it. A blob
// keeps its memory until the next is read, or the request ends.
type blobReader struct {
	view *turnlog.View
	held int
}

func (r *blobReader) Blob(ctx context.Context, hash cas.Hash) ([]byte, error) {
	limits.Release(ctx, r.held)
	r.held = 0
	ref, err := r.view.FindBlob(ctx, hash)
	if err != nil {
		return nil, err
	}
	size := int(ref.Size)
	if err := limits.Hold(ctx, 2*size); err != nil {
		return nil, err
	}
	defer limits.Release(ctx, size) // that half was for the bucket's zstd
	r.held = size
	return r.view.Blob(ctx, hash)
}

// inertType picks a type under which a browser shows content but runs none of
// it. HTML and SVG are plain text here.
func inertType(content []byte) string {
	switch sniffed := http.DetectContentType(content); {
	case strings.HasPrefix(sniffed, "text/plain"), strings.HasPrefix(sniffed, "image/"):
		return sniffed
	case strings.HasPrefix(sniffed, "text/"):
		return "text/plain; charset=utf-8"
	default:
		return "application/octet-stream"
	}
}

// serveBytes sends users' content, and answers Range and If-None-Match.
func serveBytes(x *exchange, hash cas.Hash, content []byte, contentType string) {
	header := x.writer.Header()
	header.Set("Content-Type", contentType)
	header.Set("Content-Security-Policy", "sandbox; default-src 'none'; frame-ancestors 'none'")
	header.Set("ETag", `"`+hash.String()+`"`)
	http.ServeContent(x.writer, x.request, "", time.Time{}, bytes.NewReader(content))
}
