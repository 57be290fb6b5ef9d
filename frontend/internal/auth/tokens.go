// Package auth decides who may do what: it holds the tokens and the TLS
// certificates, and replaces both while the server runs.
package auth

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"fmt"
	"maps"
	"os"
	"strings"
	"sync"
	"sync/atomic"
)

// idLen is how many bytes of a token's digest name it.
const idLen = 6

// Only digests are kept. They have one length, so comparing them tells nothing
// about a token's.
type digest [sha256.Size]byte

type tokenSet map[digest]Access

func (s tokenSet) access(presented digest) Access {
	access := int(None)
	for known, level := range s {
		access = subtle.ConstantTimeSelect(subtle.ConstantTimeCompare(known[:], presented[:]), int(level), access)
	}
	return Access(access)
}

// Tokens are the valid tokens. A nil *Tokens gives everyone every role.
type Tokens struct {
	path    string
	listed  tokenSet
	current atomic.Pointer[tokenSet]

	mu      sync.Mutex
	streams map[*Grant]context.CancelCauseFunc
}

// LoadTokens joins the tokens in the file at path with those in list. Either may
// be empty; if both are, it returns nil.
func LoadTokens(path, list string) (*Tokens, error) {
	if path == "" && list == "" {
		return nil, nil
	}
	t := &Tokens{path: path, streams: make(map[*Grant]context.CancelCauseFunc)}
	if list != "" {
		var err error
		if t.listed, err = parseTokens([]byte(list)); err != nil {
			return nil, fmt.Errorf("CXSTORE_TOKEN_LIST: %w", err)
		}
	}
	t.current.Store(&t.listed)
	if _, err := t.Reload(); err != nil {
		return nil, err
	}
	return t, nil
}

// Reload reads the file again. After an error the old tokens stay in force.
func (t *Tokens) Reload() (changed bool, err error) {
	if t == nil || t.path == "" {
		return false, nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	text, err := os.ReadFile(t.path)
	if err != nil {
		return false, fmt.Errorf("token file: %w", err)
	}
	set, err := parseTokens(text)
	if err != nil {
		return false, fmt.Errorf("token file %s: %w", t.path, err)
	}
	for token, access := range t.listed {
		set[token] = max(set[token], access)
	}
	if maps.Equal(set, *t.current.Load()) {
		return false, nil
	}
	t.current.Store(&set)
	for grant, cancel := range t.streams {
		if grant.Access() == None {
			cancel(ErrNoToken)
		}
	}
	return true, nil
}

// A Grant is a token that a client has presented. It follows reloads, so a
// connection loses its access when its token is withdrawn. It is not safe for
// concurrent use.
type Grant struct {
	tokens  *Tokens
	token   digest
	checked *tokenSet
	access  Access
}

// Grant returns the grant of a presented token, which may be empty or wrong.
func (t *Tokens) Grant(token string) Grant {
	if t == nil {
		return Grant{}
	}
	return Grant{tokens: t, token: sha256.Sum256([]byte(token))}
}

// Access returns what the token allows now.
func (g *Grant) Access() Access {
	if g.tokens == nil {
		return Admin
	}
	if set := g.tokens.current.Load(); set != g.checked {
		g.checked, g.access = set, set.access(g.token)
	}
	return g.access
}

// ID names the token without giving it away, or is empty on a server without
// tokens. It is what "printf %s TOKEN | sha256sum | cut -c1-12" prints.
func (g *Grant) ID() string {
	if g.tokens == nil {
		return ""
	}
	return hex.EncodeToString(g.token[:idLen])
}

// WhileValid returns a context that ends, with the cause [ErrNoToken], when the
// token is withdrawn. It is for requests that never finish by themselves.
func (g *Grant) WhileValid(parent context.Context) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancelCause(parent)
	t, own := g.tokens, *g
	if t == nil {
		return ctx, func() { cancel(nil) }
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.streams[&own] = cancel
	if own.Access() == None {
		cancel(ErrNoToken)
	}
	return ctx, func() {
		cancel(nil)
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.streams, &own)
	}
}

// SplitTag separates "myapp;token=TOKEN", which is how a client that can set only
// its tag presents a token.
func SplitTag(tagged string) (tag, token string) {
	tag, token, _ = strings.Cut(tagged, ";token=")
	return tag, strings.TrimSpace(token)
}
