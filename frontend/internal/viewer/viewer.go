// Package viewer serves the web pages that show a store's histories.
//
// The files in static/ are plain ES modules, served as they are written. They hold no data: the
// pages do everything through the HTTP API.
package viewer

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"time"
)

//go:embed static
var static embed.FS

// securityPolicy lets a page load its own files and call its own server, and nothing else. With
// Trusted Types required and no policy allowed, the browser refuses to parse any string as HTML.
const securityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

// pages are the addresses that static/app.js routes. One document serves them all.
var pages = []string{
	"/{$}",
	"/status",
	"/c/{context}",
	"/c/{context}/tree",
	"/c/{context}/t/{turn}",
	"/c/{context}/t/{turn}/files",
	"/t/{turn}",
}

// contentTypes stands in for package mime, whose answers depend on the machine.
var contentTypes = map[string]string{
	".css":  "text/css; charset=utf-8",
	".html": "text/html; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Handler returns the viewer. It expects to be mounted at the root, beside the HTTP API.
func Handler() http.Handler {
	mux := http.NewServeMux()
	for _, page := range pages {
		mux.HandleFunc("GET "+page, func(w http.ResponseWriter, r *http.Request) {
			serveFile(w, r, "static/index.html")
		})
	}
	mux.HandleFunc("GET /static/", func(w http.ResponseWriter, r *http.Request) {
		serveFile(w, r, strings.TrimPrefix(r.URL.Path, "/"))
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", securityPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer")
		mux.ServeHTTP(w, r)
	})
}

// serveFile has browsers check their copy on every load, so that an upgrade never leaves a page
// with modules of two versions.
func serveFile(w http.ResponseWriter, r *http.Request, name string) {
	body, err := fs.ReadFile(static, name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(body)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(body))
}
