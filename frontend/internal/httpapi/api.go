// Package httpapi serves CXDB's HTTP API, and our additions to it, under /v1/.
//
// It has no rules of its own about turns: a request takes one view of the store,
// or makes one write. Tokens, origins and clients' limits are checked before a
// request gets here, but for the role that destroying needs: see [guardedStore].
package httpapi

import (
	"context"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/cxstore/cxstore/frontend/internal/activity"
	"github.com/cxstore/cxstore/turnlog"
)

// Config is what the API serves. Only Logger may be nil.
type Config struct {
	Store    *turnlog.Store
	Activity *activity.Recorder
	Version  string
	// AppendOnly is the store's setting. The API only reports it.
	AppendOnly bool
	Logger     *slog.Logger
}

// A Route is a method and a path, in the syntax of [http.ServeMux].
type Route struct {
	Method, Pattern string
	Writes          bool
}

// A handler writes its reply to x, or returns the error to send in its place.
type handler func(a *api, x *exchange) error

var routes = []struct {
	method, pattern string
	handle          handler
}{
	{"GET", "/v1/access", (*api).getAccess},
	{"POST", "/v1/commit", (*api).commit},
	{"GET", "/v1/contexts", (*api).listContexts},
	{"POST", "/v1/contexts", (*api).createContext},
	{"POST", "/v1/contexts/create", (*api).createContext},
	{"POST", "/v1/contexts/fork", (*api).forkContext},
	{"GET", "/v1/contexts/search", (*api).searchContexts},
	{"GET", "/v1/contexts/{id}", (*api).getContext},
	{"PATCH", "/v1/contexts/{id}", (*api).patchContext},
	{"DELETE", "/v1/contexts/{id}", (*api).deleteContext},
	{"GET", "/v1/contexts/{id}/provenance", (*api).getProvenance},
	{"GET", "/v1/contexts/{id}/children", (*api).listChildren},
	{"GET", "/v1/contexts/{id}/forks", (*api).listForks},
	{"GET", "/v1/contexts/{id}/turns", (*api).listTurns},
	{"POST", "/v1/contexts/{id}/turns", (*api).appendTurn},
	{"POST", "/v1/contexts/{id}/append", (*api).appendTurn},
	{"POST", "/v1/contexts/{id}/append-batch", (*api).appendBatch},
	{"GET", "/v1/turns/{id}", (*api).getTurn},
	{"POST", "/v1/turns/{id}/redact", (*api).redactTurn},
	{"GET", "/v1/turns/{id}/fs", (*api).listDirectory},
	{"GET", "/v1/turns/{id}/fs/{path...}", (*api).getFile},
	{"GET", "/v1/blobs/{hash}", (*api).getBlob},
	{"GET", "/v1/deletions", (*api).listDeletions},
	{"PUT", "/v1/registry/bundles/{id...}", (*api).putBundle},
	{"GET", "/v1/registry/bundles/{id...}", (*api).getBundle},
	{"GET", "/v1/registry/types", (*api).listTypes},
	{"GET", "/v1/registry/types/{id}/versions/{version}", (*api).getTypeVersion},
	{"GET", "/v1/registry/renderers", (*api).listRenderers},
	{"GET", "/v1/events", (*api).streamEvents},
	{"GET", "/v1/stats", (*api).getStats},
	{"GET", "/v1/status", (*api).getStatus},
	{"GET", "/v1/metrics", (*api).getDashboard},
	{"GET", "/v1/errors", (*api).listErrors},
	{"GET", "/v1/openapi.json", (*api).getOpenAPI},
}

// Routes lists every route that New serves.
func Routes() []Route {
	list := make([]Route, len(routes))
	for i, route := range routes {
		list[i] = Route{Method: route.method, Pattern: route.pattern, Writes: route.method != http.MethodGet}
	}
	return list
}

type api struct {
	Config
	Store guardedStore // in place of that in Config, which is nil
	mux   *http.ServeMux
	types atomic.Pointer[knownTypes]
}

// New returns the handler of every path under /v1/.
func New(config Config) http.Handler {
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	a := &api{Config: config, Store: guard(config.Store), mux: http.NewServeMux()}
	a.Config.Store = nil
	a.types.Store(noTypes)
	for _, route := range routes {
		a.mux.Handle(route.method+" "+route.pattern, a.serve(route.handle))
	}
	a.mux.Handle("/", a.serve((*api).noRoute))
	return a.mux
}

func (a *api) serve(handle handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		x := newExchange(w, r)
		defer x.out.release()
		err := x.params.err
		if err == nil {
			err = handle(a, x)
		}
		if err != nil {
			a.fail(x, err)
		}
		_ = x.out.flush() // fails only if the client has gone
	}
}

func (a *api) noRoute(x *exchange) error {
	var allowed []string
	for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
		probe := *x.request
		probe.Method = method
		if _, pattern := a.mux.Handler(&probe); pattern != "/" {
			allowed = append(allowed, method)
		}
	}
	if len(allowed) == 0 {
		return refuse(http.StatusNotFound, "there is no such route; /v1/openapi.json lists them")
	}
	x.writer.Header().Set("Allow", strings.Join(allowed, ", "))
	return refuse(http.StatusMethodNotAllowed, "this route takes %s, not %.20s", strings.Join(allowed, " or "), x.request.Method)
}

// An exchange is a request and its reply.
type exchange struct {
	ctx     context.Context
	request *http.Request
	params  params
	writer  http.ResponseWriter // for replies that are not JSON
	out     *reply
}

func newExchange(w http.ResponseWriter, r *http.Request) *exchange {
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store") // a copy would outlast a deletion
	x := &exchange{ctx: r.Context(), request: r, params: newParams(r), writer: w, out: newReply(w)}
	x.out.QuoteIntegers = x.params.choice("u64_format", "number", "string") == 1
	return x
}

// view refuses any faulty parameter read so far, and then takes the request's
// view of the store.
func (a *api) view(x *exchange) (*turnlog.View, error) {
	if x.params.err != nil {
		return nil, x.params.err
	}
	return a.Store.View(x.ctx)
}
