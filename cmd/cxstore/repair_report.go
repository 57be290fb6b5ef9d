package main

import (
	"fmt"
	"strings"

	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

func printPlan(plan *turnlog.RepairPlan) {
	if len(plan.Flaws) == 0 {
		fmt.Println("The manifest and the log need no repair. cxstore verify checks the rest.")
		return
	}
	for _, flaw := range plan.Flaws {
		fmt.Println("damaged:", printable.Line(flaw.Object+": "+flaw.Problem))
	}
	losses := describeLosses(plan)
	for _, line := range losses {
		fmt.Println(line)
	}
	if plan.Rebuilt {
		fmt.Printf("The manifest will be worked out from the tables and the log, in format %d.\n", plan.Format)
	}
	fmt.Printf("The store will have %s and %s.", archive.Count(plan.Counts.Contexts, "context"), archive.Count(plan.Counts.Turns, "turn"))
	if len(losses) == 0 && plan.Rebuilt {
		fmt.Print(" Nothing is lost, unless a table has gone too.")
	} else if len(losses) == 0 {
		fmt.Print(" Nothing is lost.")
	}
	fmt.Println()
}

func describeLosses(plan *turnlog.RepairPlan) (lines []string) {
	add := func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	lost := &plan.Lost
	if lost.Turns.Count > 0 {
		add("lost: %s", describeIDs(lost.Turns.Count, "turn", lost.Turns.IDs))
	}
	if lost.Contexts.Count > 0 {
		add("lost: %s", describeIDs(lost.Contexts.Count, "context", lost.Contexts.IDs))
	}
	if lost.Bundles > 0 {
		add("lost: the last %s of types", archive.Count(uint64(lost.Bundles), "bundle"))
	}
	for _, hash := range lost.Blobs {
		add("lost: blob %s; to keep its turns, write or import it again and do not repair", hash)
	}
	for _, turn := range lost.Snapshots {
		add("lost: the file snapshot of turn %d", turn)
	}
	for _, id := range lost.Blank {
		add("lost: the tag, base and metadata of context %d, and any name or attributes", id)
	}
	if lost.Segments > 0 {
		add("lost: any blob, file snapshot or metadata that was only in %s", archive.Count(lost.Segments, "lost segment"))
	}
	if lost.LastSegments > 0 {
		add("lost: the end of the log, with any turn after %d and any context after %d; new ids will be %d higher",
			plan.Counts.LastTurn, plan.Counts.LastContext, lost.SkippedIDs)
	}
	if lost.Tables {
		add("lost: all that the tables above hold, unless they were obsolete or unfinished")
	}
	if lost.Import {
		add("lost: part of an import, which running it again will not bring back; import into a new bucket")
	}
	for _, hash := range lost.Found {
		add("found: blob %s, in a lost segment", hash)
	}
	for _, id := range lost.Rebased {
		add("changed: context %d was forked from a lost turn, and will start at an earlier one", id)
	}
	for _, id := range lost.Unnamed {
		add("changed: context %d will have no name, since its renaming is lost and another has its old one", id)
	}
	for _, graft := range lost.Grafts {
		fate := fmt.Sprint("follow turn ", graft.Parent)
		if graft.Parent == 0 {
			fate = "come first"
		}
		add("changed: turn %d of context %d followed turn %d, and will %s", graft.Turn, graft.Context, graft.Lost, fate)
	}
	return lines
}

func describeIDs(count uint64, noun string, ranges [][2]uint64) string {
	var listed uint64
	var parts []string
	for _, ids := range ranges {
		listed += ids[1] - ids[0] + 1
		if ids[0] == ids[1] {
			parts = append(parts, fmt.Sprint(ids[0]))
		} else {
			parts = append(parts, fmt.Sprintf("%d-%d", ids[0], ids[1]))
		}
	}
	text, ids := archive.Count(count, noun), strings.Join(parts, ", ")
	switch {
	case listed == count:
		return text + ": " + ids
	case listed > count:
		return text + ", among the ids " + ids
	case listed > 0:
		return text + ", of which these are known: " + ids
	}
	return text + ", whose ids are not known"
}

func printRepaired(plan *turnlog.RepairPlan) {
	for _, flaw := range plan.Flaws {
		if flaw.Kept != "" {
			fmt.Println("kept:", printable.Line(flaw.Kept))
		}
	}
	fmt.Println("Repaired. Run cxstore verify to check the rest of the store.")
}
