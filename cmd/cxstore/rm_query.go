package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/internal/wire"
)

const (
	// maxMatches bounds the memory that it takes to know what was counted.
	maxMatches = 1_000_000
	// sampleMatches are named before the question.
	sampleMatches = 5
)

// A removal deletes the contexts that a query matched when they were counted, and still does.
type removal struct {
	client  *client.Client
	listing client.Listing
	counted map[client.ContextID]uint64 // their versions then
	deleted int
}

func removeMatches(ctx context.Context, c *client.Client, query string, yes, asJSON bool) error {
	r := removal{
		client: c, counted: map[client.ContextID]uint64{},
		listing: client.Listing{Where: query, Order: client.ByID, Unlisted: true, Limit: wire.MaxCommitSteps},
	}
	summary, err := r.count(ctx)
	if refusal, ok := errors.AsType[*client.Error](err); ok && refusal.Code == wire.CodeBadQuery {
		return usageError{errors.New(refusal.Message)}
	} else if err != nil {
		return err
	}
	if !asJSON || !yes {
		fmt.Fprint(os.Stderr, summary)
	}
	if len(r.counted) > 0 && !yes && !confirm(ctx, "Delete "+contextCount(len(r.counted))+", for good?") {
		err = errors.New("deleted nothing; answer y at a terminal, or add --yes")
	} else if len(r.counted) > 0 {
		err = r.deleteAll(ctx)
	}
	return errors.Join(err, r.report(err == nil, asJSON))
}

// count notes the matches, and describes them to a person.
func (r *removal) count(ctx context.Context) (summary string, _ error) {
	var sample strings.Builder
	unlisted := 0
	for info, err := range r.client.Contexts(ctx, r.listing) {
		if err != nil {
			return "", err
		}
		if r.counted[info.Context] = info.Version; len(r.counted) > maxMatches {
			return "", fmt.Errorf("over %d contexts match, which is the limit; take them in parts, with AND id > %d for the first", maxMatches, info.Context)
		}
		if info.Unlisted {
			unlisted++
		}
		if len(r.counted) <= sampleMatches {
			sample.WriteString(sampleLine(&info))
		}
	}
	if more := len(r.counted) - sampleMatches; more > 0 {
		fmt.Fprintf(&sample, "  and %d more\n", more)
	}
	return fmt.Sprintf("The query matches %s, counting %d unlisted.\n%s", contextCount(len(r.counted)), unlisted, &sample), nil
}

func sampleLine(info *client.Info) string {
	line := fmt.Sprintf("  context %d", info.Context)
	if info.Name != "" {
		line += fmt.Sprintf("  @%.80s", printable.Line(info.Name))
	}
	if info.Title != "" {
		line += fmt.Sprintf("  %.80s", printable.Line(info.Title))
	}
	return line + "\n"
}

// deleteAll runs the query again, and makes one commit of each page. If another
// writer has deleted or changed one of its contexts, it asks for that page again.
func (r *removal) deleteAll(ctx context.Context) error {
	for listing := r.listing; ; {
		page, err := r.client.List(ctx, listing)
		if err != nil {
			return err
		}
		if steps := r.stepsFor(page.Contexts); len(steps) > 0 {
			_, err := r.client.Commit(ctx, steps...)
			if refusal, ok := errors.AsType[*client.Error](err); ok && refusal.Step >= 0 &&
				(errors.Is(err, client.ErrNotFound) || errors.Is(err, client.ErrWrongVersion)) {
				continue
			} else if err != nil {
				return err
			}
			r.deleted += len(steps)
		}
		if listing.After = page.Next; page.Next == "" {
			return nil
		}
	}
}

// stepsFor guards each context by its version, in case a change takes it out of the
// query. One that has changed and still matches is in use, and could outrun every guard.
func (r *removal) stepsFor(matches []client.Info) (steps []client.Step) {
	for i := range matches {
		version, counted := r.counted[matches[i].Context]
		if !counted {
			continue
		}
		step := client.Step{Context: matches[i].Context, Delete: true}
		if version == matches[i].Version {
			step.IfVersion = &version
		}
		steps = append(steps, step)
	}
	return steps
}

func (r *removal) report(finished, asJSON bool) (err error) {
	switch spared := len(r.counted) - r.deleted; {
	case asJSON:
		err = printJSON(map[string]int{"matched": len(r.counted), "deleted": r.deleted})
	case finished && spared > 0:
		_, err = fmt.Printf("Deleted %s. Meanwhile %d had gone, or ceased to match.\n", contextCount(r.deleted), spared)
	case r.deleted > 0:
		_, err = fmt.Printf("Deleted %s.\n", contextCount(r.deleted))
	}
	return err
}

func contextCount(n int) string {
	if n == 1 {
		return "1 context"
	}
	return fmt.Sprintf("%d contexts", n)
}
