package viewer

import (
	"crypto/sha256"
	"encoding/base64"
	"io"
	"net/http"
)

// The sign-in page carries its own style, since its reader can fetch no other file.
const (
	signInStyle = `
:root { color-scheme: light dark; background: light-dark(#f7f7f9, #111217); font: 15px/1.55 Inter, system-ui, sans-serif; }
main { max-width: 420px; margin: 18vh auto 0; padding: 0 16px; text-align: center; }
h1 { font-size: 20px; font-weight: 600; }
a { display: inline-block; margin-top: 8px; padding: 7px 18px; border-radius: 7px; background: #4f56d3; color: #fff; text-decoration: none; }
`
	signInPage = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sign in · cxstore</title>
<style>` + signInStyle + `</style>
<main>
<h1>Sign in to cxstore</h1>
<p>When the browser asks, give any user name, and the token as the password. A read token is enough.</p>
<a href="">Sign in</a>
</main>
</html>
`
)

// ServeSignIn answers 401 with the page that a browser shows when its password prompt is cancelled.
func ServeSignIn(w http.ResponseWriter) {
	hash := sha256.Sum256([]byte(signInStyle))
	w.Header().Set("Content-Security-Policy",
		"default-src 'none'; frame-ancestors 'none'; style-src 'sha256-"+base64.StdEncoding.EncodeToString(hash[:])+"'")
	w.Header().Set("Content-Type", contentTypes[".html"])
	w.WriteHeader(http.StatusUnauthorized)
	_, _ = io.WriteString(w, signInPage) // fails only if the client has gone
}
