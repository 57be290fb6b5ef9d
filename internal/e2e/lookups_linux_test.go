package e2e

import (
	"errors"
	"flag"
	"fmt"
	mathrand "math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
	"golang.org/x/sync/errgroup"
)

var lookupContexts = flag.Int("contexts", 1_000_000, "the size of BenchmarkLookups' stores")

// A lookup is a request for a first page, about the nth context.
type lookup struct {
	name string
	path func(n int) string
	// named says that it needs what only a commit can give.
	named bool
}

// Of a million contexts, a tag has 250,000, a label 1,000, and a user or an attribute 10.
func tagOf(n int) string   { return fmt.Sprint("agent-", n%4) }
func labelOf(n int) string { return fmt.Sprint("project-", n%1000) }
func userOf(n int) string  { return fmt.Sprint("user-", n%(*lookupContexts/10)) }
func nameOf(n int) string  { return fmt.Sprintf("%s/%016x", userOf(n), uint64(n)*0x9E3779B97F4A7C15) }

// rareTag is that of the oldest thousandth, which is the last to come by activity.
const rareTag = "retired"

func searchFor(field string, value func(int) string) func(int) string {
	return func(n int) string {
		return "/v1/contexts/search?limit=20&q=" + url.QueryEscape(fmt.Sprintf("%s = %q", field, value(n)))
	}
}

var lookups = []lookup{
	{"name", func(n int) string { return "/v1/contexts/@" + url.PathEscape(nameOf(n)) }, true},
	{"prefix", func(n int) string { return "/v1/contexts?prefix=" + userOf(n) + "/" }, true},
	{"attribute", searchFor("attributes.owner", userOf), true},
	{"list-tag", func(n int) string { return "/v1/contexts?tag=" + tagOf(n) }, false},
	{"list-old-tag", func(int) string { return "/v1/contexts?tag=" + rareTag }, false},
	{"tag", searchFor("tag", tagOf), false},
	{"label", searchFor("label", labelOf), false},
	{"user", searchFor("user", userOf), false},
}

// BenchmarkLookups fills a store on MinIO, and then gives each lookup to new
// frontends, with 50 ms added to each bucket request. Run it with -benchtime=5x.
func BenchmarkLookups(b *testing.B) {
	const delay = 50 * time.Millisecond
	for _, origin := range []string{"new", "upgraded"} {
		b.Run(origin, func(b *testing.B) {
			proxy := testenv.MinIO(b).Proxy(b)
			remote := throughAWSSDK(proxy.S3)
			if origin == "new" {
				fillByCommits(b, remote)
			} else {
				fillAndUpgrade(b, remote)
			}
			proxy.TreatAll(testenv.Treatment{Delay: delay})
			for _, l := range lookups {
				if !l.named || origin == "new" {
					b.Run(l.name, func(b *testing.B) { measureLookup(b, remote, l) })
				}
			}
		})
	}
}

func measureLookup(b *testing.B, remote store, l lookup) {
	var cold, warm []time.Duration
	for b.Loop() {
		server := remote.serve(b)
		address := server.URL + l.path(*lookupContexts/2+mathrand.N(*lookupContexts/2))
		once := func() time.Duration {
			start := time.Now()
			if body := request(b, http.MethodGet, address, nil); !strings.Contains(body, `"context_id"`) {
				b.Fatalf("%s finds nothing: %s", address, body)
			}
			return time.Since(start)
		}
		cold = append(cold, once())
		for range 20 {
			warm = append(warm, once())
		}
		server.Stop()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(slices.Max(cold).Seconds()*1000, "worst-cold-ms")
	b.ReportMetric(percentile(warm, 50).Seconds()*1000, "warm-p50-ms")
	b.ReportMetric(slices.Max(warm).Seconds()*1000, "worst-warm-ms")
}

func firstTurnOf(n int) string {
	tag := tagOf(n)
	if n < *lookupContexts/1000 {
		tag = rareTag
	}
	return fmt.Sprintf(`{"1":"Hello","30":{"1":%q,"2":"Conversation %d","3":[%q],"10":{"20":%q,"40":"chat"}}}`, tag, n, labelOf(n), userOf(n))
}

func fillByCommits(b *testing.B, s store) {
	const stepsEach = 1000
	server := s.serve(b)
	defer server.Stop()
	var group errgroup.Group
	group.SetLimit(2)
	for first := 0; first < *lookupContexts; first += stepsEach {
		group.Go(func() error {
			steps := make([]string, stepsEach)
			for i := range steps {
				n := first + i
				steps[i] = fmt.Sprintf(`{"context":"@%s","turns":[{"type_id":"t","data":%s}],"set":{"attributes":{"owner":%q}}}`, nameOf(n), firstTurnOf(n), userOf(n))
			}
			r, err := commit(server, strings.Join(steps, ","))
			if err == nil && r.status != http.StatusOK {
				err = errors.New(r.Error.Message)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		b.Fatal(err)
	}
	b.Logf("filling took at most %.0f MiB", peakMiB(b, server))
}

func fillAndUpgrade(b *testing.B, s store) {
	server := s.released(b).serve(b)
	c := dialPlain(b, server.Addr)
	err := pipeline(c, *lookupContexts, new(wire.Head), func(int) error { return c.send(wire.TypeCreate, wire.ID(0)) })
	if err == nil {
		err = pipeline(c, *lookupContexts, new(wire.Appended), func(n int) error {
			return c.send(wire.TypeAppendTurn, appendOf(uint64(n+1), must(msgpack.FromJSON([]byte(firstTurnOf(n))))(b)))
		})
	}
	if err != nil {
		b.Fatal(err)
	}
	server.Stop()
	start := time.Now()
	s.run(b, "upgrade")
	b.Logf("the upgrade took %.0f s", time.Since(start).Seconds())
}
