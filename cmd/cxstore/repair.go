package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

const repairHint = "'cxstore repair' shows how the store can be brought back, and what would be lost."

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
writes, and then saves them. If the bucket keeps versions, putting back a lost
segment loses nothing either.`
	url, asJSON := cl.bucketFlag(), cl.jsonFlag()
	yes := cl.Bool("yes", false, "repair without asking")
	dryRun := cl.Bool("dry-run", false, "only show the plan")
	force := cl.Bool("force", false, "go on though the sequencer's address answers, as it does for a copy of a live store")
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
		if needed && !*force && !*dryRun && answers(ctx, plan.Sequencer) {
			return fmt.Errorf("a frontend still runs at %s, and may hold what is lost: stop it with SIGTERM, which saves that, "+
				"and run this again; if it serves another bucket, add --force", plan.Sequencer)
		}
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
			return fmt.Errorf("%w, and changed nothing; 'cxstore repair --yes' carries the plan out", errDamage)
		}
		return err
	}))
}

func answers(ctx context.Context, addr string) bool {
	if addr == "" {
		return false
	}
	conn, err := (&net.Dialer{Timeout: time.Second}).DialContext(ctx, "tcp", addr)
	return err == nil && conn.Close() == nil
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
