package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

const repairHint = "Restore the object's last version if the bucket keeps it, or else run 'cxstore repair'."

// repairs reports whether damage to an object is of the sort that repair mends.
func repairs(object string) bool { return object == "manifest" || strings.HasPrefix(object, "log/") }

func isRepairable(err error) bool {
	stored, inBucket := errors.AsType[*bucket.Damage](err)
	scanned, inScan := errors.AsType[*archive.Damage](err)
	return inBucket && repairs(stored.Key) || inScan && repairs(scanned.Object)
}

func runRepair(ctx context.Context, cl *commandLine) error {
	cl.details = `
It mends a damaged or missing manifest, and the part of the log that no checkpoint
covers. It shows what would be lost, and asks before it changes anything; without
consent it exits with 3. Damaged objects are copied to damaged/ in the bucket.

First stop every frontend with SIGTERM: one that still runs may hold the lost
writes, and then saves them. If the bucket keeps versions, restoring the object
loses nothing.`
	url, asJSON := cl.bucketFlag(), cl.jsonFlag()
	yes := cl.Bool("yes", false, "repair without asking")
	dryRun := cl.Bool("dry-run", false, "only show the plan")
	if _, err := cl.parse(""); err != nil {
		return err
	}
	b, err := driver.Open(ctx, *url)
	if err != nil {
		return err
	}
	return inBucket(*url, turnlog.PlanRepair(ctx, b, func(plan *turnlog.RepairPlan) (err error) {
		if !*asJSON {
			printPlan(plan)
		}
		needed := len(plan.Flaws) > 0
		repaired := needed && !*dryRun && (*yes || !*asJSON && confirm(ctx, "Repair the store?"))
		if repaired {
			if err = bucket.Check(ctx, b); err == nil {
				err = plan.Apply(ctx)
			}
			if err != nil {
				return err
			}
		}
		if *asJSON {
			err = printJSON(struct {
				*turnlog.RepairPlan
				Repaired bool `json:"repaired"`
			}{plan, repaired})
		} else if repaired {
			printRepaired(plan)
		}
		if err == nil && needed && !repaired {
			return fmt.Errorf("%w, and changed nothing: --yes carries the plan out", errDamage)
		}
		return err
	}))
}

// confirm asks on the terminal. With none, the answer is no.
func confirm(ctx context.Context, question string) bool {
	if !term.IsTerminal(int(os.Stdin.Fd())) {
		return false
	}
	fmt.Fprint(os.Stderr, question, " [y/N] ")
	answers := make(chan string, 1)
	go func() { // a read of the terminal cannot be interrupted, and ends with the process
		answer, _ := bufio.NewReader(os.Stdin).ReadString('\n')
		answers <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answers:
		return answer == "y" || answer == "yes"
	case <-ctx.Done():
		return false
	}
}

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
	if len(losses) == 0 {
		fmt.Print(" No turn or context is lost.")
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
		add("lost: blob %s", hash)
	}
	for _, turn := range lost.Snapshots {
		add("lost: the file snapshot of turn %d", turn)
	}
	for _, id := range lost.Blank {
		add("lost: the tag, base and metadata of context %d", id)
	}
	if lost.LastSegments > 0 {
		add("lost: the log's last %s, with any turn after %d and any context after %d",
			archive.Count(lost.LastSegments, "segment"), plan.Counts.LastTurn, plan.Counts.LastContext)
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
