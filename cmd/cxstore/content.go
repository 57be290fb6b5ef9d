package main

import (
	"math"

	"github.com/cxstore/cxstore/cmd/cxstore/internal/transcript"
)

// contentFlags are those that say how to make a turn of what a user supplies.
type contentFlags struct {
	transcript.Input
	typeVersion uint64
}

func (cl *commandLine) contentFlags() *contentFlags {
	f := new(contentFlags)
	cl.StringVar(&f.Format, "input", transcript.Text, "the `format` of the input: text, json (chat messages, or any value with --type), exact-json (a value kept byte for byte) or raw")
	cl.StringVar(&f.Role, "role", "user", "`who` says a text: user, assistant or system")
	cl.StringVar(&f.Type, "type", "", "the type `id` of a json, exact-json or raw payload")
	cl.Uint64Var(&f.typeVersion, "type-version", 1, "the `version` of --type")
	return f
}

func (*contentFlags) anyIn(typed map[string]bool) bool {
	return typed["input"] || typed["role"] || typed["type"] || typed["type-version"]
}

// input checks the flags against each other.
func (f *contentFlags) input(typed map[string]bool) (input transcript.Input, _ error) {
	switch err := f.Check(); {
	case err != nil:
		return input, usageError{err}
	case f.typeVersion > math.MaxUint32:
		return input, usageErrorf("--type-version does not fit 32 bits")
	case typed["type-version"] && f.Type == "":
		return input, usageErrorf("--type-version needs --type")
	case typed["role"] && f.Format != transcript.Text:
		return input, usageErrorf("--role is only for text; a JSON message names its own")
	}
	f.TypeVersion = uint32(f.typeVersion)
	return f.Input, nil
}
