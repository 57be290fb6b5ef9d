package main

import (
	"context"
	"fmt"
	"os"
	"text/tabwriter"
	"time"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/printable"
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
		checkpoint = fmt.Sprintf("%s (%v ago), up to position %d",
			s.LastCheckpoint.Local().Format(time.DateTime), time.Since(s.LastCheckpoint).Round(time.Second), s.Covered)
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Sequencer\t%s\nEpoch\t%d\nLog position\t%d\nLast checkpoint\t%s\nTables\t%d\nAnswered by\t%s, version %s\n",
		printable.Line(s.Sequencer), s.Epoch, s.Position, checkpoint, s.Tables, printable.Line(s.Instance), printable.Line(s.Version))
	fmt.Fprint(table, "\nFRONTEND\tROLE\tPEER ADDRESS\tLAG (SEGMENTS)\tCLIENTS\n")
	for _, f := range s.Frontends {
		fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%d\n", printable.Line(f.Instance), printable.Line(f.Role), printable.Line(f.Addr), f.Lag, f.Clients)
	}
	return table.Flush()
}
