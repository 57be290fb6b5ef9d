// Command cxstore serves, reads, writes and maintains a store of AI agents' histories.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/cxstore/cxstore/internal/printable"
)

// A command defines its flags on cl, calls cl.parse, and does its work. ctx
// ends at the first SIGINT or SIGTERM; a second one ends the process.
type command struct {
	name    string
	summary string
	run     func(ctx context.Context, cl *commandLine) error
}

// commands is in the order of the help text.
var commands = []command{
	{"serve", "Serve a store from a bucket", runServe},
	{"append", "Add a turn to a context", runAppend},
	{"log", "Print a context's turns", runLog},
	{"fork", "Start a new context from a turn", runFork},
	{"set", "Change a context's name, title, labels, attributes or TTL", runSet},
	{"rewind", "Take back a context's last turns", runRewind},
	{"rm", "Delete contexts, by id, name or query", runRm},
	{"redact", "Delete a turn's payload, and keep its place", runRedact},
	{"ls", "List or search contexts", runLs},
	{"tail", "Follow one context, or all, as turns arrive", runTail},
	{"deletions", "List the records of what has been deleted", runDeletions},
	{"status", "Show the sequencer, the frontends and the last checkpoint", runStatus},
	{"export", "Write an archive of a store, or of some of its contexts", runExport},
	{"import", "Load an archive or a CXDB data folder into a store", runImport},
	{"verify", "Check a store or an archive for damage", runVerify},
	{"repair", "Bring back a store whose manifest or log is damaged", runRepair},
	{"purge", "Erase from the bucket what has been deleted", runPurge},
	{"upgrade", "Move a store to the latest format", runUpgrade},
	{"inspect", "Print the manifest, or a segment, table or pack", runInspect},
	{"bench", "Measure one server, or two side by side", runBench},
	{"version", "Print the version", runVersion},
}

// Exit codes.
const (
	exitFailed = 1
	exitUsage  = 2
	exitDamage = 3
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:]))
}

func run(ctx context.Context, args []string) int {
	if len(args) == 0 {
		printCommands(os.Stderr)
		return exitUsage
	}
	switch {
	case asksForHelp(args[0]):
		if len(args) == 1 || asksForHelp(args[1]) {
			printCommands(os.Stdout)
			return 0
		}
		args = []string{args[1], "--help"}
	case args[0] == "-version" || args[0] == "--version":
		args[0] = "version"
	}
	for _, cmd := range commands {
		if cmd.name == args[0] {
			return report(cmd.name, cmd.run(ctx, newCommandLine(cmd, args[1:])))
		}
	}
	fmt.Fprintf(os.Stderr, "cxstore: there is no command %q\nRun 'cxstore help' for the list.\n", args[0])
	return exitUsage
}

func asksForHelp(arg string) bool {
	return arg == "help" || arg == "-h" || arg == "-help" || arg == "--help"
}

// report prints a command's error, which may quote users' text, and returns the exit code.
func report(name string, err error) int {
	if err == nil || errors.Is(err, flag.ErrHelp) {
		return 0
	}
	fmt.Fprintf(os.Stderr, "cxstore %s: %s\n", name, printable.Text(err.Error()))
	if _, ok := errors.AsType[usageError](err); ok {
		fmt.Fprintf(os.Stderr, "Run 'cxstore %s --help' for usage.\n", name)
		return exitUsage
	}
	if isUnknownMessage(err) {
		fmt.Fprintln(os.Stderr, "The server is older than this program, and knows no names, versions or commits.")
	}
	if isDamage(err) {
		if name != "repair" && isRepairable(err) {
			fmt.Fprintln(os.Stderr, repairHint)
		}
		return exitDamage
	}
	return exitFailed
}

func printCommands(w io.Writer) {
	fmt.Fprint(w, "cxstore keeps AI agents' histories in a bucket.\n\nUsage: cxstore COMMAND [flags] [arguments]\n\nCommands:\n")
	for _, cmd := range commands {
		fmt.Fprintf(w, "  %-9s %s\n", cmd.name, cmd.summary)
	}
	fmt.Fprint(w, "\nRun 'cxstore COMMAND --help' for a command's flags.\n")
}
