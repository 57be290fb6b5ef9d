package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/cxstore/cxstore/cmd/cxstore/internal/transcript"
)

// commandLine is one command's flags and arguments. A flag takes its value from
// the command line, else from CXSTORE_<FLAG>, else from its fallback variable.
type commandLine struct {
	*flag.FlagSet
	details string // optional paragraphs for the help text, such as examples

	cmd       command
	args      []string
	fallbacks map[string]string
	typedOnly []string
	typed     map[string]bool // after parse: the flags on the command line itself, not from a variable
}

func newCommandLine(cmd command, args []string) *commandLine {
	flags := flag.NewFlagSet(cmd.name, flag.ContinueOnError)
	return &commandLine{FlagSet: flags, cmd: cmd, args: args, fallbacks: map[string]string{}, typed: map[string]bool{}}
}

// usageError is a mistake in how a command was called.
type usageError struct{ error }

func usageErrorf(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// fallback names another variable for a flag, read if CXSTORE_<FLAG> is not set.
func (cl *commandLine) fallback(name, variable string) { cl.fallbacks[name] = variable }

// noVariable keeps flags from reading a variable.
func (cl *commandLine) noVariable(names ...string) { cl.typedOnly = append(cl.typedOnly, names...) }

// jsonFlag defines --json.
func (cl *commandLine) jsonFlag() *bool {
	return cl.Bool("json", false, "print JSON, one object a line")
}

// given reports, after parse, whether a flag was set by the command line or a variable.
func (cl *commandLine) given(name string) (given bool) {
	cl.Visit(func(f *flag.Flag) { given = given || f.Name == name })
	return given
}

// parse reads the flags, wherever they stand, and returns the other arguments.
// It checks their number against synopsis, such as "CONTEXT [TEXT...]".
func (cl *commandLine) parse(synopsis string) ([]string, error) {
	operands, err := cl.readArguments()
	if errors.Is(err, flag.ErrHelp) {
		cl.printHelp(os.Stdout, synopsis)
	}
	if err != nil {
		return nil, err
	}
	if err := cl.readVariables(); err != nil {
		return nil, err
	}
	names := strings.Fields(synopsis)
	if n := len(operands); n < len(names) && !strings.HasPrefix(names[n], "[") {
		return nil, usageErrorf("%s is missing", names[n])
	}
	if len(operands) > len(names) && !strings.Contains(synopsis, "...") {
		return nil, usageErrorf("unexpected argument %q", operands[len(names)])
	}
	return operands, nil
}

func (cl *commandLine) readArguments() (operands []string, err error) {
	for args := cl.args; len(args) > 0; {
		arg := args[0]
		args = args[1:]
		if arg == "--" {
			return append(operands, args...), nil
		}
		if arg == "-" || !strings.HasPrefix(arg, "-") {
			operands = append(operands, arg)
			continue
		}
		name, value, hasValue := strings.Cut(strings.TrimPrefix(arg[1:], "-"), "=")
		f := cl.Lookup(name)
		switch {
		case name == "h" || name == "help":
			return nil, flag.ErrHelp
		case f == nil && !strings.HasPrefix(arg, "--"):
			return nil, usageErrorf("there is no flag %.40q; an argument that starts with - goes after --", arg)
		case f == nil:
			return nil, usageErrorf("there is no flag --%s", name)
		case hasValue:
		case isSwitch(f):
			value = "true"
		case len(args) == 0:
			return nil, usageErrorf("--%s needs a value", name)
		default:
			value, args = args[0], args[1:]
		}
		if err := cl.set(f, value, "--"+name); err != nil {
			return nil, err
		}
		cl.typed[name] = true
	}
	return operands, nil
}

// readVariables treats an empty variable as unset.
func (cl *commandLine) readVariables() (err error) {
	cl.VisitAll(func(f *flag.Flag) {
		if slices.Contains(cl.typedOnly, f.Name) {
			return
		}
		own := "CXSTORE_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		for _, variable := range []string{own, cl.fallbacks[f.Name]} {
			if value := os.Getenv(variable); value != "" && err == nil && !cl.given(f.Name) {
				err = cl.set(f, value, variable)
			}
		}
	})
	return err
}

func (cl *commandLine) set(f *flag.Flag, value, source string) error {
	err := cl.Set(f.Name, value)
	if err == nil {
		return nil
	}
	// The flag package says only "parse error" for its own kinds of value.
	if getter, ok := f.Value.(flag.Getter); ok {
		switch getter.Get().(type) {
		case bool:
			err = errors.New("use true or false")
		case int, int64:
			err = errors.New("use a whole number")
		case uint, uint64:
			err = errors.New("use a whole number, 0 or more")
		case interface{ Seconds() float64 }:
			err = errors.New("use a duration with its unit, such as 250ms, 30s or 24h")
		}
	}
	return usageErrorf("%s cannot be %q: %w", source, value, err)
}

func isSwitch(f *flag.Flag) bool {
	value, ok := f.Value.(interface{ IsBoolFlag() bool })
	return ok && value.IsBoolFlag()
}

func (cl *commandLine) printHelp(w io.Writer, synopsis string) {
	fmt.Fprintf(w, "%s.\n\nUsage: %s\n", cl.cmd.summary, strings.TrimSpace("cxstore "+cl.cmd.name+" [flags] "+synopsis))
	if cl.details != "" {
		fmt.Fprintf(w, "\n%s\n", strings.TrimSpace(cl.details))
	}
	fmt.Fprint(w, "\nFlags (each also reads the variable CXSTORE_<FLAG>, in capitals and with _ for -):\n")
	cl.VisitAll(func(f *flag.Flag) {
		placeholder, usage := flag.UnquoteUsage(f)
		switch f.DefValue {
		case "", "0", "0s", "0B", "false":
		default:
			usage += " (default " + f.DefValue + ")"
		}
		if variable := cl.fallbacks[f.Name]; variable != "" {
			usage += " (also " + variable + ")"
		}
		fmt.Fprintf(w, "  %s\n        %s\n", strings.TrimSpace("--"+f.Name+" "+strings.ToUpper(placeholder)), usage)
	})
}

// byteSize is a flag's value such as 256MiB, 1GB or 4096.
type byteSize int64

func (s *byteSize) String() string {
	return strings.ReplaceAll(humanize.IBytes(uint64(*s)), " ", "")
}

func (s *byteSize) Set(text string) error {
	n, err := humanize.ParseBytes(text)
	if err != nil || n > math.MaxInt64 {
		return errors.New("use a size such as 4096, 64KiB or 1GiB")
	}
	*s = byteSize(n)
	return nil
}

// printJSON prints v as one line, for --json.
func printJSON(v any) error { return transcript.WriteJSON(os.Stdout, v) }
