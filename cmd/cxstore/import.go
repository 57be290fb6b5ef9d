package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"unicode/utf8"

	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/cxdbdata"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/turnlog"
)

// importMemory is where the collector starts to work harder, unless GOMEMLIMIT is set.
const importMemory = 384 << 20

func runImport(ctx context.Context, cl *commandLine) error {
	cl.details = `
SOURCE is an archive (a file, - or a bucket URL) or a CXDB data folder. All of it
is verified first. An empty store keeps its ids; another gives it new ones, which
are printed. Running it again duplicates nothing, and restores damaged blobs.

To restore a chain, name the full archive and its increments in any order, or
their folder. Of a folder that 'export --since FOLDER' keeps, the newest is taken.

A name that the store has already is refused before anything is stored. So is an
archive of this store that holds what has been deleted, discarded or redacted since.`
	url, asJSON, visitor := cl.bucketFlag(), cl.jsonFlag(), cl.visitorFlags()
	prefix := cl.String("name-prefix", "", "`text` to put before each name of the source, such as old/")
	plain := cl.Bool("plain", false, "leave out names, attributes, TTLs, and unlisted and redacted marks, which a store of format 1 cannot hold")
	undelete := cl.Bool("undelete", false, "import a source of which the store has deleted something, all of it under new ids")
	args, err := cl.parse("SOURCE [INCREMENT...]")
	if err != nil {
		return err
	}
	switch {
	case *plain && *prefix != "":
		return usageErrorf("--plain leaves no name for --name-prefix to change")
	case !utf8.ValidString(*prefix):
		return usageErrorf("--name-prefix is not UTF-8")
	case !driver.IsURL(*url) && cxdbdata.Is(*url):
		return usageErrorf("--bucket %s is a CXDB data folder: name a new folder or a bucket to import into", *url)
	}
	b, err := driver.Open(ctx, *url)
	if err != nil {
		return err
	}

	meter := progress.OnTerminal(os.Stderr)
	defer meter.Clear()
	prepared, err := transfer.OpenImport(ctx, meter, args...)
	if err != nil {
		return err
	}
	defer prepared.Close()
	prepared.NamePrefix, prepared.Plain, prepared.Undelete = *prefix, *plain, *undelete
	meter.Clear()
	printNotes(prepared.Notes)
	limitMemory()

	return visitor.visit(ctx, b, func(store *turnlog.Store) error {
		imported, err := prepared.Into(ctx, store)
		meter.Clear()
		if err != nil {
			return err
		}
		if *asJSON {
			err = printJSON(struct {
				*transfer.Imported
				Skipped []string `json:"skipped"`
				Chain   []string `json:"chain,omitempty"`
			}{imported, append([]string{}, prepared.Notes...), prepared.Chain})
		} else {
			err = printImported(imported, prepared.Chain)
		}
		if err == nil && len(imported.Gaps) > 0 {
			return fmt.Errorf("%w: the archive lacks %s, and holds all else; a turn that was imported without its payload has the type %s",
				errDamage, countLost(imported.Gaps), transfer.LostType)
		}
		return err
	})
}

// limitMemory allows importMemory on top of what the source holds, which for a
// CXDB folder can be much.
func limitMemory() {
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	debug.SetMemoryLimit(importMemory + 2*int64(stats.HeapAlloc))
}

func printImported(imported *transfer.Imported, chain []string) error {
	out := bufio.NewWriter(os.Stdout)
	for _, name := range chain {
		fmt.Fprintln(out, "read", printable.Line(name))
	}
	printGaps(out, imported.Gaps)
	for _, renamed := range imported.Mapping {
		fmt.Fprintf(out, "context %d -> %d\n", renamed.From, renamed.To)
	}
	if imported.Present {
		fmt.Fprintf(out, "The store already has these %s.\n", imported.Totals)
	} else {
		fmt.Fprintf(out, "Imported %s.\n", imported.Totals)
	}
	if imported.StaysDeleted != "" {
		fmt.Fprintf(out, "What has been deleted since stays deleted: %s.\n", imported.StaysDeleted)
	}
	if imported.TurnShift == 0 && imported.ContextShift == 0 {
		fmt.Fprintln(out, "Every id is unchanged.")
	} else {
		fmt.Fprintf(out, "Context ids are higher by %d, and turn ids by %d.\n", imported.ContextShift, imported.TurnShift)
	}
	if imported.RestoredBlobs > 0 {
		fmt.Fprintf(out, "Restored %s.\n", archive.Count(imported.RestoredBlobs, "missing or damaged blob"))
	}
	return out.Flush()
}
