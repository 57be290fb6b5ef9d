package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/internal/tools/archive"
)

func runStatus(ctx context.Context, cl *commandLine) error {
	server, asJSON := cl.remoteFlags(), cl.jsonFlag()
	if _, err := cl.parse(""); err != nil {
		return err
	}
	c, err := server.dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	status, err := c.Status(ctx)
	if err != nil {
		return err
	}
	if *asJSON {
		return printJSON(status)
	}
	return printStatus(status)
}

func printStatus(s client.Status) error {
	checkpoint := "none yet"
	if !s.LastCheckpoint.IsZero() {
		checkpoint = fmt.Sprintf("%s, up to position %d", moment(s.LastCheckpoint), s.Covered)
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Sequencer\t%s\nEpoch\t%d\nLog position\t%d\nLast checkpoint\t%s\nTables\t%d\nFormat\t%s\n",
		printable.Line(s.Sequencer), s.Epoch, s.Position, checkpoint, s.Tables, formatVersion(s.Format))
	if s.Unindexed > 0 {
		fmt.Fprintf(table, "Unindexed contexts\t%d, which a search reads one by one\n", s.Unindexed)
	}
	if s.Format >= 2 {
		printErasure(table, s.Erasure)
	}
	fmt.Fprintf(table, "Answered by\t%s, version %s\n", printable.Line(s.Instance), printable.Line(s.Version))
	fmt.Fprint(table, "\nFRONTEND\tROLE\tPEER ADDRESS\tLAG (SEGMENTS)\tCLIENTS\tKNOWS FORMAT\n")
	for _, f := range s.Frontends {
		fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%d\t%s\n", printable.Line(f.Instance), printable.Line(f.Role), printable.Line(f.Addr), f.Lag, f.Clients, formatVersion(f.Format))
	}
	return table.Flush()
}

func printErasure(table io.Writer, e client.Erasure) {
	if e.Deletions == 0 {
		fmt.Fprintln(table, "Awaiting erasure\tnothing")
	} else {
		fmt.Fprintf(table, "Awaiting erasure\t%s, since %s\n", archive.Count(e.Deletions, "deletion"), moment(e.Since))
		switch left := time.Until(e.Due).Round(time.Second); {
		case e.Due.IsZero():
			fmt.Fprintln(table, "Erasure due\tnever, with the sequencer's --erase-within 0 or --append-only")
		case left > 0:
			fmt.Fprintf(table, "Erasure due\t%s (in %v)\n", e.Due.Local().Format(time.DateTime), left)
		default:
			fmt.Fprintf(table, "Erasure due\t%s, and overdue\n", moment(e.Due))
		}
	}
	if e.Running {
		fmt.Fprintln(table, "Erasure\trunning")
	}
	if e.Problem != "" {
		fmt.Fprintf(table, "Last erasure failed\t%s\n", printable.Line(e.Problem))
	}
}

func moment(past time.Time) string {
	return fmt.Sprintf("%s (%v ago)", past.Local().Format(time.DateTime), time.Since(past).Round(time.Second))
}

// formatVersion allows for the first release, which reports none.
func formatVersion(version int) string {
	if version == 0 {
		return "unknown"
	}
	return strconv.Itoa(version)
}
