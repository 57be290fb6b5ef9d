package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/cxstore/cxstore/internal/printable"
)

const lsDetails = `
Without a query, the most recently active contexts come first. With one, the
highest ids do. A query is CQL:

  cxstore ls 'tag = "my-agent" AND created > "-24h"'
  cxstore ls 'title ^~= "fix" OR label IN ("env:dev", "env:ci")'`

func runLs(ctx context.Context, cl *commandLine) error {
	cl.details = lsDetails
	server, asJSON := cl.accessFlags(), cl.jsonFlag()
	base := cl.String("url", "127.0.0.1:9010", "the server's HTTP port, as a `URL` or host:port")
	limit := cl.Uint64("limit", 20, "print at most this `number` of contexts; 0 prints all")
	words, err := cl.parse("[QUERY...]")
	if err != nil {
		return err
	}
	if *limit == 0 || *limit > math.MaxInt32 {
		*limit = math.MaxInt32
	}
	path, params := "/v1/contexts", url.Values{"limit": {strconv.FormatUint(*limit+1, 10)}} // one more shows that there are more
	if len(words) > 0 {
		path += "/search"
		params.Set("q", strings.Join(words, " "))
	}
	if *asJSON {
		params.Set("include_provenance", "1")
	}
	var page struct{ Contexts []json.RawMessage }
	if err := server.getJSON(ctx, *base, path+"?"+params.Encode(), &page); err != nil {
		return err
	}
	if uint64(len(page.Contexts)) > *limit {
		page.Contexts = page.Contexts[:*limit]
		defer fmt.Fprintln(os.Stderr, "There are more; --limit 0 prints all.")
	}
	if !*asJSON {
		return printContexts(page.Contexts)
	}
	for _, entry := range page.Contexts {
		if err := printJSON(entry); err != nil {
			return err
		}
	}
	return nil
}

func printContexts(entries []json.RawMessage) error {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "CONTEXT\tTURNS\tLAST ACTIVE\tLIVE\tTAG\tTITLE")
	for _, entry := range entries {
		var c struct {
			ID     uint64 `json:"context_id"`
			Head   uint64 `json:"head_turn_id"`
			Depth  uint64 `json:"head_depth"`
			Active int64  `json:"last_activity_at"`
			Live   bool   `json:"is_live"`
			Tag    string `json:"client_tag"`
			Title  string `json:"title"`
		}
		if err := json.Unmarshal(entry, &c); err != nil {
			return fmt.Errorf("read the server's reply: %w", err)
		}
		turns, live := c.Depth+min(c.Head, 1), "no"
		if c.Live {
			live = "yes"
		}
		fmt.Fprintf(table, "%d\t%d\t%s\t%s\t%.40s\t%.100s\n",
			c.ID, turns, time.UnixMilli(c.Active).Format(time.DateTime), live, printable.Line(c.Tag), printable.Line(c.Title))
	}
	return table.Flush()
}

// getJSON asks the HTTP API at base, and decodes its reply into result.
func (a *access) getJSON(ctx context.Context, base, path string, result any) error {
	config, err := a.tlsConfig()
	if err != nil {
		return err
	}
	if !strings.Contains(base, "://") {
		scheme := "http://"
		if config != nil {
			scheme = "https://"
		}
		base = scheme + base
	} else if config != nil && !strings.HasPrefix(base, "https://") {
		return usageErrorf("a flag asks for TLS, so --url must start with https://")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimRight(base, "/")+path, nil)
	if err != nil {
		return usageErrorf("--url cannot be %q: %w", base, errors.Unwrap(err))
	}
	if a.token != "" {
		request.Header.Set("Authorization", "Bearer "+a.token)
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config, ResponseHeaderTimeout: 2 * time.Minute}
	response, err := (&http.Client{Transport: transport}).Do(request)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("%w\nStart a server with 'cxstore serve', or name its HTTP port with --url", errors.Unwrap(err))
	} else if err != nil {
		return fmt.Errorf("ask %s, which must be the HTTP port: %w", request.URL.Host, errors.Unwrap(err))
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return httpRefusal(response)
	}
	if err := json.NewDecoder(response.Body).Decode(result); err != nil {
		return fmt.Errorf("read the server's reply: %w", err)
	}
	return nil
}

func httpRefusal(response *http.Response) error {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10)) // the status is enough to go on
	var query struct {
		Error    string
		Position struct{ Line, Column int }
	}
	if json.Unmarshal(body, &query) == nil && query.Position.Line > 0 {
		return usageErrorf("%s (line %d, column %d of the query)", query.Error, query.Position.Line, query.Position.Column)
	}
	var general struct{ Error struct{ Message string } }
	if json.Unmarshal(body, &general) != nil || general.Error.Message == "" {
		return fmt.Errorf("the server answered %s: %.200s", response.Status, body)
	}
	if response.StatusCode == http.StatusUnauthorized {
		return fmt.Errorf("%s\n%s", general.Error.Message, tokenHint)
	}
	return errors.New(general.Error.Message)
}
