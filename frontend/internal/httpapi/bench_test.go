package httpapi

import (
	"context"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/turnlog"
)

var benchContexts = flag.Int("contexts", 100_000, "the number of contexts in BenchmarkManyContexts")

// BenchmarkManyContexts times warm lists and searches on the real binary, and
// the store's start-up with and without the contexts.
func BenchmarkManyContexts(b *testing.B) {
	small, large := b.TempDir(), b.TempDir()
	for folder, contexts := range map[string]int{small: 1, large: *benchContexts} {
		store := openStore(b, folder)
		addContexts(b, store, contexts)
		closeStore(b, store)
	}
	for _, c := range [][2]string{{"one_context", small}, {"all_contexts", large}} {
		b.Run("start_up/"+c[0], func(b *testing.B) {
			for b.Loop() {
				store := openStore(b, c[1])
				b.StopTimer()
				closeStore(b, store)
				b.StartTimer()
			}
		})
	}

	server := testenv.Serve(b, "--bucket", large)
	search := func(query string) string { return "/v1/contexts/search?q=" + url.QueryEscape(query) }
	for _, c := range [][2]string{
		{"list", "/v1/contexts"},
		{"list_with_lineage", "/v1/contexts?include_provenance=1&include_lineage=1"},
		{"search/tag", search(`tag = "agent-7"`)},
		{"search/title_prefix", search(`title ^~= "FIX BUILD 77"`)},
		{"search/label_and_service", search(`label = "team:3" AND NOT service = "service-3" AND created > "-24h"`)},
		{"search/host_any_case", search(`host ~= "HOST-7"`)},
		// What CXDB's web UI sends for a bare word.
		{"search/any_field", search(strings.ReplaceAll(`tag ^~= W OR title ^~= W OR user ^~= W OR service ^~= W OR host ^~= W OR label = W`, "W", `"deploy"`))},
		{"search/returning_all", search(`depth >= 0`)},
	} {
		b.Run(c[0], func(b *testing.B) {
			fetch(b, server.URL+c[1]) // warms the cache
			fetch(b, server.URL+c[1])
			for b.Loop() {
				fetch(b, server.URL+c[1])
			}
		})
	}
}

func openStore(b *testing.B, folder string) *turnlog.Store {
	return must(turnlog.Open(b.Context(), turnlog.DefaultConfig(must(driver.Open(b.Context(), folder)))))
}

func closeStore(b *testing.B, store *turnlog.Store) {
	if err := store.Close(context.Background()); err != nil {
		b.Fatal(err)
	}
}

// addContexts gives each context the metadata that CXDB's Go client would: every
// entry of the provenance, used or not.
func addContexts(b *testing.B, store *turnlog.Store, count int) {
	session := store.NewSession()
	defer session.Close()
	for first := 1; first <= count; first += 1000 {
		var pending []*turnlog.Pending
		for id := first; id <= min(first+999, count); id++ {
			provenance := members{}
			for _, key := range ctxmeta.ProvenanceKeys {
				provenance[fmt.Sprint(key.Tag)] = ""
			}
			provenance["10"] = fmt.Sprintf("%.32s", cas.Sum(fmt.Append(nil, id)))
			provenance["40"], provenance["45"] = fmt.Sprint("service-", id%30), fmt.Sprint("host-", id%200)
			payload := must(msgpack.AppendValue(nil, members{"30": members{
				"1": fmt.Sprint("agent-", id%50), "2": fmt.Sprint("Fix build ", id),
				"3": []any{"env:dev", fmt.Sprint("team:", id%20)}, "10": provenance,
			}}))
			turns := []turnlog.NewTurn{{Type: "t", Encoding: turnlog.EncodingMsgpack, Payload: cas.NewBlob(payload)}}
			pending = append(pending, session.Submit(turnlog.CreateContext{}), session.Submit(turnlog.Append{Context: turnlog.ContextID(id), Turns: turns}))
		}
		for _, write := range pending {
			if _, err := write.Result(); err != nil {
				b.Fatal(err)
			}
		}
	}
}

func fetch(b *testing.B, address string) {
	reply, err := http.DefaultClient.Do(must(http.NewRequestWithContext(b.Context(), http.MethodGet, address, nil)))
	if err != nil {
		b.Fatal(err)
	}
	defer reply.Body.Close()
	if _, err := io.Copy(io.Discard, reply.Body); err != nil || reply.StatusCode != http.StatusOK {
		b.Fatalf("status %d, error %v", reply.StatusCode, err)
	}
}
