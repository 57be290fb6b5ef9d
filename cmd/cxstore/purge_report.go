package main

import (
	"bufio"
	"fmt"
	"os"

	"github.com/dustin/go-humanize"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

const beyondErasure = `Erasure does not reach old versions of objects, replicas, backups, archives,
what Object Lock holds, or the frontends' memory and logs.`

// A purgeReport is what a purge has freed, or would.
type purgeReport struct {
	turnlog.Purge
	// TemporaryFiles were left in a folder by writes that crashed.
	TemporaryFiles uint64 `json:"temporary_files"`
	DryRun         bool   `json:"dry_run"`
}

func (r *purgeReport) print() error {
	out := bufio.NewWriter(os.Stdout)
	erased, removed := "Erased", "Removed"
	if r.DryRun {
		erased, removed = "Would erase", "Would remove"
	}
	if r.Deletions == 0 {
		fmt.Fprintln(out, "No deletion was waiting for erasure.")
	} else {
		fmt.Fprintf(out, "%s %s, %s and %s (%s), for %s.\n", erased, archive.Count(r.Contexts, "context"), archive.Count(r.Turns, "turn"),
			archive.Count(r.Blobs, "blob"), humanize.IBytes(r.BlobBytes), archive.Count(r.Deletions, "deletion"))
	}
	if r.Objects > 0 {
		fmt.Fprintf(out, "%s %s from blobs/ and packs/", removed, archive.Count(r.Objects, "object"))
		if r.Repacked > 0 {
			fmt.Fprintf(out, ", after copying what lives in %s", archive.Count(r.Repacked, "pack"))
		}
		fmt.Fprintf(out, ". That frees %s.\n", humanize.IBytes(r.Bytes))
	}
	if r.TemporaryFiles > 0 {
		fmt.Fprintf(out, "%s %s of unfinished writes.\n", removed, archive.Count(r.TemporaryFiles, "temporary file"))
	}
	if r.Damaged > 0 {
		fmt.Fprintf(out, "Deleted data may remain in %s under damaged/, which only you can remove.\n", archive.Count(r.Damaged, "object"))
	}
	fmt.Fprintln(out, beyondErasure)
	return out.Flush()
}
