package httpapi

import (
	"bytes"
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
	view *turnlog.View
	turn uint64
	root cas.Hash
	path string
}

func (a *api) findFile(x *exchange, path string) (f file, err error) {
	f = file{turn: x.params.pathID(), path: path}
	if f.view, err = a.view(x); err != nil {
		return f, err
	}
	root, ok, err := f.view.Root(x.ctx, turnlog.TurnID(f.turn))
	if err != nil {
		return f, err
	}
	if !ok {
		return f, notFound("turn %d has no file snapshot", f.turn)
	}
	f.root = root
	f.Entry, err = fstree.Find(x.ctx, f.view, root, path)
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
	content, release, err := holdBlob(x, f.view, f.Hash)
	if err != nil {
		return err
	}
	defer release()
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
	entries, err := fstree.List(x.ctx, directory.view, directory.Hash)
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
	content, release, err := holdBlob(x, view, hash)
	if err != nil {
		return err
	}
	defer release()
	serveBytes(x, hash, content, "application/octet-stream")
	return nil
}

// holdBlob reads a blob once there is memory to keep it in while the client takes it.
func holdBlob(x *exchange, view *turnlog.View, hash cas.Hash) (content []byte, release func(), err error) {
	ref, err := view.FindBlob(x.ctx, hash)
	if err != nil {
		return nil, nil, err
	}
	if release, err = limits.Hold(x.ctx, int(ref.Size)); err != nil {
		return nil, nil, err
	}
	if content, err = view.Blob(x.ctx, hash); err != nil {
		release()
	}
	return content, release, err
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
	header.Set("Cache-Control", "private, no-cache")
	header.Set("ETag", `"`+hash.String()+`"`)
	http.ServeContent(x.writer, x.request, "", time.Time{}, bytes.NewReader(content))
}
