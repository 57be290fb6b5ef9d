package main

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"net/url"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/cxstore/cxstore/cmd/cxstore/internal/transcript"
	"github.com/cxstore/cxstore/internal/printable"
)

const lsDetails = `
Without a query, the most recently active contexts come first. With one, the
highest ids do, and with --prefix they are in the order of their names. A query is CQL:

  cxstore ls --prefix team/
  cxstore ls 'tag = "my-agent" AND created > "-24h"'
  cxstore ls 'attributes.user = "u7" OR label IN ("env:dev", "env:ci")'`

const lsPageSize = 1000

func runLs(ctx context.Context, cl *commandLine) error {
	cl.details = lsDetails
	server, base, asJSON := cl.accessFlags(), cl.urlFlag(), cl.jsonFlag()
	limit := cl.Uint64("limit", 20, "print at most this `number` of contexts; 0 prints all")
	prefix := cl.String("prefix", "", "list the contexts whose names start with this `text`; @ alone lists all that have a name")
	unlisted := cl.Bool("unlisted", false, "list unlisted contexts too")
	words, err := cl.parse("[QUERY...]")
	if err != nil {
		return err
	}
	if *limit == 0 || *limit > math.MaxInt32 {
		*limit = math.MaxInt32
	}
	list := listing{server: server, base: *base, path: "/v1/contexts", params: url.Values{}}
	switch {
	case len(words) > 0 && cl.given("prefix"):
		return usageErrorf(`--prefix cannot go with a query; write name ^= "PREFIX" in the query`)
	case len(words) > 0:
		list.path += "/search"
		list.params = url.Values{"q": {strings.Join(words, " ")}, "count": {"0"}}
	case cl.given("prefix"):
		list.params.Set("prefix", bareName(*prefix))
	}
	if *unlisted {
		list.params.Set("unlisted", "1")
	}

	var table contextTable
	show := table.add
	if *asJSON {
		list.params.Set("include_provenance", "1")
		show = func(entry json.RawMessage) error { return printJSON(entry) }
	}
	more, err := list.each(ctx, *limit, show)
	if err == nil && !*asJSON {
		err = table.print()
	}
	if more {
		fmt.Fprintln(os.Stderr, "There are more; --limit 0 prints all.")
	}
	return err
}

// A listing is a route of the HTTP API that gives pages of contexts.
type listing struct {
	server     *access
	base, path string
	params     url.Values
}

// each shows up to limit contexts, and reports whether there are more.
func (l listing) each(ctx context.Context, limit uint64, show func(json.RawMessage) error) (more bool, _ error) {
	for pageSize := uint64(lsPageSize); ; {
		var page struct {
			Contexts []json.RawMessage
			Next     json.RawMessage `json:"next_after"`
		}
		l.params.Set("limit", strconv.FormatUint(min(limit+1, pageSize), 10)) // one more shows that there are more
		if err := l.server.getJSON(ctx, l.base, l.path+"?"+l.params.Encode(), &page); err != nil {
			return false, err
		}
		if page.Next == nil { // the first release has neither cursors nor names
			if l.params.Has("prefix") {
				return false, nil
			}
			if pageSize <= limit && uint64(len(page.Contexts)) == pageSize {
				pageSize = limit + 1
				continue
			}
		}
		for _, entry := range page.Contexts {
			if limit == 0 {
				return true, nil
			}
			if err := show(entry); err != nil {
				return false, err
			}
			limit--
		}
		var after string
		if json.Unmarshal(page.Next, &after) != nil || after == "" {
			return false, nil
		}
		l.params.Set("after", after)
	}
}

// A contextTable has a column of names, and one of TTLs, if any of its contexts has one.
type contextTable struct {
	rows            []contextRow
	named, expiring bool
}

type contextRow struct {
	ID     uint64 `json:"context_id"`
	Name   string `json:"name"`
	Head   uint64 `json:"head_turn_id"`
	Depth  uint64 `json:"head_depth"`
	Active int64  `json:"last_activity_at"`
	TTL    int64  `json:"ttl_seconds"`
	Live   bool   `json:"is_live"`
	Tag    string `json:"client_tag"`
	Title  string `json:"title"`
}

func (t *contextTable) add(entry json.RawMessage) error {
	var row contextRow
	if err := json.Unmarshal(entry, &row); err != nil {
		return fmt.Errorf("read the server's reply: %w", err)
	}
	if row.Name != "" {
		row.Name, t.named = "@"+row.Name, true
	}
	t.rows, t.expiring = append(t.rows, row), t.expiring || row.TTL != 0
	return nil
}

func (t *contextTable) print() error {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "CONTEXT\t%sTURNS\tLAST ACTIVE\t%sLIVE\tTAG\tTITLE\n", t.nameCell("NAME"), t.ttlCell("TTL"))
	for _, c := range t.rows {
		turns, ttl, live := c.Depth+min(c.Head, 1), "", "no"
		if c.TTL != 0 {
			ttl = transcript.TTL(time.Duration(c.TTL) * time.Second)
		}
		if c.Live {
			live = "yes"
		}
		fmt.Fprintf(table, "%d\t%s%d\t%s\t%s%s\t%.40s\t%.100s\n",
			c.ID, t.nameCell(c.Name), turns, time.UnixMilli(c.Active).Format(time.DateTime), t.ttlCell(ttl), live, printable.Line(c.Tag), printable.Line(c.Title))
	}
	return table.Flush()
}

func (t *contextTable) ttlCell(text string) string {
	if !t.expiring {
		return ""
	}
	return text + "\t"
}

// nameCell marks a name that it cuts, since that no longer stands for its context.
func (t *contextTable) nameCell(name string) string {
	if !t.named {
		return ""
	}
	whole := printable.Line(name)
	if cut := fmt.Sprintf("%.80s", whole); cut != whole {
		return cut + "…\t"
	}
	return whole + "\t"
}
