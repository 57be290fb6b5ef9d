package testenv

import (
	"bytes"
	"context"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A Proxy stands between an SDK and an S3 service, on loopback. It records
// requests, and delays or spoils those that its rule picks.
type Proxy struct {
	S3 // the same bucket, reached through the proxy

	target    string
	transport *http.Transport
	ended     context.Context

	busy     atomic.Int64 // requests that are being handled
	mu       sync.Mutex
	rule     func(Request) Treatment
	requests []Request
}

// A Request is what a [Proxy] saw.
type Request struct {
	Method string
	Key    string // empty for a request about the bucket, such as a listing
}

// A Treatment says what a [Proxy] does with a request. The zero value passes it on.
type Treatment struct {
	Delay time.Duration // before anything else; the request goes on even if its sender gives up
	Fault Fault
	Reply func(http.ResponseWriter) // if set, answers in the service's place
}

// A Fault is a way for a request to go wrong.
type Fault int

// The faults. The first three never reach the service, and the others do.
const (
	Fail     Fault = iota + 1 // 503
	Cut                       // the connection closes
	Hang                      // no reply comes
	Lie                       // 500, although the request took effect
	Mute                      // no reply comes, although the request took effect
	Truncate                  // the connection closes halfway through the reply
)

// Proxy starts a proxy in front of the service, for the length of the test.
func (s S3) Proxy(t testing.TB) *Proxy {
	p := &Proxy{
		target:    strings.TrimPrefix(s.Endpoint, "http://"),
		transport: &http.Transport{MaxIdleConnsPerHost: 256, DisableCompression: true},
		ended:     t.Context(),
	}
	server := httptest.NewServer(http.HandlerFunc(p.serve))
	t.Cleanup(func() {
		server.Close()
		p.transport.CloseIdleConnections()
	})
	p.S3 = S3{Endpoint: server.URL, Bucket: s.Bucket}
	return p
}

// SetRule decides the treatment of requests from now on; nil passes all. The
// rule is called for one request at a time.
func (p *Proxy) SetRule(rule func(Request) Treatment) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rule = rule
}

// TreatAll gives every request from now on the same treatment.
func (p *Proxy) TreatAll(treatment Treatment) {
	p.SetRule(func(Request) Treatment { return treatment })
}

// During returns the requests that arrived while do ran.
func (p *Proxy) During(do func()) []Request {
	p.mu.Lock()
	before := len(p.requests)
	p.mu.Unlock()
	do()
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.requests[before:])
}

// Settle waits until no request is being handled, so that none can land later.
func (p *Proxy) Settle(t testing.TB) {
	t.Helper()
	Eventually(t, "the proxy's requests to end", func() bool { return p.busy.Load() == 0 })
}

func (p *Proxy) decide(r *http.Request) Treatment {
	_, key, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	request := Request{r.Method, key}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.requests = append(p.requests, request)
	if p.rule == nil {
		return Treatment{}
	}
	return p.rule(request)
}

func (p *Proxy) serve(w http.ResponseWriter, r *http.Request) {
	p.busy.Add(1)
	defer p.busy.Add(-1)
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	treatment := p.decide(r)
	select {
	case <-time.After(treatment.Delay):
	case <-p.ended.Done():
	}
	if treatment.Reply != nil {
		treatment.Reply(w)
		return
	}

	var response *http.Response
	if fault := treatment.Fault; fault != Fail && fault != Cut && fault != Hang {
		if response, body, err = p.forward(r, body); err != nil { //nolint:bodyclose // forward has closed it
			treatment.Fault = Cut
		}
	}
	switch treatment.Fault {
	case Fail:
		S3Error(http.StatusServiceUnavailable, "SlowDown")(w)
	case Lie:
		S3Error(http.StatusInternalServerError, "InternalError")(w)
	case Hang, Mute:
		select {
		case <-r.Context().Done():
		case <-p.ended.Done():
		}
		panic(http.ErrAbortHandler)
	case Cut:
		panic(http.ErrAbortHandler)
	case Truncate:
		relay(w, response, body[:len(body)/2])
		_ = http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	default:
		relay(w, response, body)
	}
}

// forward keeps the Host header, which the request's signature covers.
func (p *Proxy) forward(r *http.Request, body []byte) (*http.Response, []byte, error) {
	out := r.Clone(p.ended)
	out.RequestURI, out.URL.Scheme, out.URL.Host = "", "http", p.target
	if out.Body = http.NoBody; len(body) > 0 {
		out.Body = io.NopCloser(bytes.NewReader(body))
	}
	response, err := p.transport.RoundTrip(out)
	if err != nil {
		return nil, nil, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	return response, reply, err
}

func relay(w http.ResponseWriter, response *http.Response, body []byte) {
	maps.Copy(w.Header(), response.Header)
	w.WriteHeader(response.StatusCode)
	_, _ = w.Write(body)
}

// S3Error returns a [Treatment.Reply] that sends an S3 error document.
func S3Error(status int, code string) func(http.ResponseWriter) {
	return func(w http.ResponseWriter) {
		w.Header().Set("Content-Type", "application/xml")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, "<Error><Code>"+code+"</Code><Message>injected by the test</Message></Error>")
	}
}
