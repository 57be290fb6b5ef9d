package httpapi

import (
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// unlimited is a count that no reply reaches, and that is safe to add to.
const unlimited = math.MaxInt / 4

// params reads a request's path and query. It keeps the first fault, so that a
// handler can read them all and check once. An empty value counts as none.
type params struct {
	request *http.Request
	query   url.Values
	err     error
}

func newParams(r *http.Request) params {
	// A semicolon is an ordinary character here, as it is to CXDB.
	query, err := url.ParseQuery(strings.ReplaceAll(r.URL.RawQuery, ";", "%3B"))
	if err != nil {
		err = invalid("the query string is malformed: %w", err)
	}
	return params{request: r, query: query, err: err}
}

func (p *params) reject(name, value, wanted string) {
	if p.err == nil {
		p.err = invalid("%s must be %s, not %.80q", name, wanted, value)
	}
}

func (p *params) parseUint(name, value string, bits int) uint64 {
	n, err := strconv.ParseUint(value, 10, bits)
	if err != nil {
		p.reject(name, value, "a whole number from 0 to 2^"+strconv.Itoa(bits)+"-1")
	}
	return n
}

// only refuses other parameters than these, and any that comes twice. It is for
// routes that destroy, where one that is ignored could not be made up for.
func (p *params) only(known ...string) {
	for name, values := range p.query {
		switch {
		case p.err != nil:
		case !slices.Contains(known, name):
			p.err = invalid("unknown parameter %.80q; this route's query takes only %s", name, strings.Join(known, ", "))
		case len(values) > 1:
			p.err = invalid("the parameter %s comes twice", name)
		}
	}
}

// pathID reads the {id} of a turn.
func (p *params) pathID() uint64 { return p.parseUint("the id", p.request.PathValue("id"), 64) }

// given is also true of an empty value.
func (p *params) given(name string) bool { return p.query.Has(name) }

func (p *params) text(name string) string { return p.query.Get(name) }

// id returns 0 if there is none.
func (p *params) id(name string) uint64 {
	if p.text(name) == "" {
		return 0
	}
	return p.parseUint(name, p.text(name), 64)
}

func (p *params) count(name string, fallback int) int {
	if p.text(name) == "" {
		return fallback
	}
	return int(min(p.id(name), unlimited))
}

func (p *params) flag(name string, fallback bool) bool {
	if p.text(name) == "" {
		return fallback
	}
	on, err := strconv.ParseBool(p.text(name))
	if err != nil {
		p.reject(name, p.text(name), "1, true, 0 or false")
	}
	return on
}

// choice returns the index of the value among choices; the first is the default.
func (p *params) choice(name string, choices ...string) int {
	index := slices.Index(choices, p.text(name))
	if index < 0 && p.text(name) != "" {
		p.reject(name, p.text(name), "one of "+strings.Join(choices, ", "))
	}
	return max(index, 0)
}

// A window is the part of a list that offset and limit ask for.
type window struct{ start, end int }

func (p *params) window(defaultLimit int) window {
	start := p.count("offset", 0)
	return window{start, start + p.count("limit", defaultLimit)}
}
