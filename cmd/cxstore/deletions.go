package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/cxstore/cxstore/internal/printable"
)

const deletionsDetails = `
The oldest come first. A record has no content: only when, by which token, and which
ids. It takes a token with the role delete to list them.`

const (
	deletionsPageSize = 1000
	// maxShownContexts of one record fit a line. An expiry can have many more.
	maxShownContexts = 10
)

func runDeletions(ctx context.Context, cl *commandLine) error {
	cl.details = deletionsDetails
	server, base, asJSON := cl.accessFlags(), cl.urlFlag(), cl.jsonFlag()
	after := cl.Uint64("after", 0, "start after the record with this `id`")
	limit := cl.Uint64("limit", 0, "print at most this `number` of records; 0 prints all")
	cl.noVariable("after") // tail's is a turn
	if _, err := cl.parse(""); err != nil {
		return err
	}
	show := new(deletionTable).print
	if *asJSON {
		show = func(entry json.RawMessage) error { return printJSON(entry) }
	}
	for left := cmp.Or(*limit, math.MaxUint64); left > 0; {
		var page struct {
			Deletions []json.RawMessage
			Next      uint64 `json:"next_after"`
		}
		if err := server.getJSON(ctx, *base, fmt.Sprintf("/v1/deletions?after=%d&limit=%d", *after, min(left, deletionsPageSize)), &page); err != nil {
			return err
		}
		for _, entry := range page.Deletions {
			if err := show(entry); err != nil {
				return err
			}
			left--
		}
		if *after = page.Next; page.Next == 0 {
			return nil
		}
	}
	fmt.Fprintf(os.Stderr, "There are more; --after %d goes on.\n", *after)
	return nil
}

// A deletionTable has columns of fixed widths, so that it need not hold its rows.
type deletionTable struct{ begun bool }

type deletionRow struct {
	ID         uint64   `json:"deletion_id"`
	Kind       string   `json:"kind"`
	Time       int64    `json:"time_unix_ms"`
	By         string   `json:"by"`
	Contexts   []uint64 `json:"context_ids"`
	Turn       uint64   `json:"turn_id"`
	Head       uint64   `json:"head_turn_id"`
	Everywhere bool     `json:"everywhere"`
}

func (t *deletionTable) print(entry json.RawMessage) error {
	const columns = "%-8v  %-19s  %-7s  %-12s  %s\n"
	var row deletionRow
	if err := json.Unmarshal(entry, &row); err != nil {
		return fmt.Errorf("read the server's reply: %w", err)
	}
	if !t.begun {
		t.begun = true
		fmt.Printf(columns, "DELETION", "TIME", "KIND", "BY", "WHAT")
	}
	_, err := fmt.Printf(columns, row.ID, time.UnixMilli(row.Time).Format(time.DateTime), printable.Line(row.Kind), printable.Line(cmp.Or(row.By, "-")), row.what())
	return err
}

func (r *deletionRow) what() string {
	var parts []string
	for _, id := range r.Contexts[:min(len(r.Contexts), maxShownContexts)] {
		parts = append(parts, fmt.Sprint("context ", id))
	}
	if more := len(r.Contexts) - maxShownContexts; more > 0 {
		parts = append(parts, fmt.Sprintf("and %d more", more))
	}
	switch r.Kind {
	case "discard":
		parts = append(parts, fmt.Sprintf("head from turn %d to %d", r.Turn, r.Head))
	case "redact":
		if parts = append(parts, fmt.Sprint("turn ", r.Turn)); r.Everywhere {
			parts = append(parts, "everywhere")
		}
	}
	return strings.Join(parts, ", ")
}
