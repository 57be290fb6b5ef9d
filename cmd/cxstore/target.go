package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/cmd/cxstore/internal/transcript"
	"github.com/cxstore/cxstore/internal/printable"
)

// A target is a context as an argument gives it: by id, or as @name. The zero value is none.
type target struct {
	id   client.ContextID
	name string
}

// parseTarget reads an argument that the help calls operand.
func parseTarget(operand, text string) (target, error) {
	if name, ok := strings.CutPrefix(text, "@"); ok && name != "" {
		return target{name: name}, nil
	}
	id, err := parseID[client.ContextID](operand, text)
	return target{id: id}, err
}

// parseID reads an argument that is not a name.
func parseID[ID ~uint64](operand, text string) (ID, error) {
	id, err := strconv.ParseUint(text, 10, 64)
	if err != nil || id == 0 {
		return 0, usageErrorf("%s cannot be %.40q: an id is a number from 1 up, and a name follows an @", operand, text)
	}
	return ID(id), nil
}

// parseTarget is parse, for a command with that one argument.
func (cl *commandLine) parseTarget(operand string) (target, error) {
	args, err := cl.parse(operand)
	if err != nil {
		return target{}, err
	}
	return parseTarget(operand, args[0])
}

// bareName reads the value of a flag that is always a name, where the @ is optional.
func bareName(text string) string { return strings.TrimPrefix(text, "@") }

// resolve asks the server only about a name, so an id works with any release.
func (t target) resolve(ctx context.Context, c *client.Client) (client.ContextID, error) {
	if t.name == "" {
		return t.id, nil
	}
	info, err := c.Lookup(ctx, t.name)
	return info.Context, err
}

func (t target) describe(ctx context.Context, c *client.Client) (client.Info, error) {
	if t.name == "" {
		return c.Describe(ctx, t.id)
	}
	return c.Lookup(ctx, t.name)
}

// commit applies one step to the context. Its refusal does not speak of steps.
func (t target) commit(ctx context.Context, c *client.Client, step client.Step) (client.Result, error) {
	step.Context, step.Name = t.id, t.name
	results, err := c.Commit(ctx, step)
	if err != nil {
		return client.Result{}, withoutStep(err)
	}
	return results[0], nil
}

func withoutStep(err error) error {
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		refusal.Message = strings.TrimPrefix(refusal.Message, "steps[0]: ")
	}
	return err
}

func printHead(head client.Head, asJSON bool) error {
	if asJSON {
		return printJSON(transcript.HeadJSON(head))
	}
	_, err := fmt.Println(headLine(head))
	return err
}

func headLine(head client.Head) string {
	return fmt.Sprintf("context %d  turn %d  depth %d", head.Context, head.Turn, head.Depth)
}

func resultLine(result client.Result) string {
	line := fmt.Sprintf("%s  version %d", headLine(result.Head), result.Version)
	if result.Name != "" {
		line += "  @" + printable.Line(result.Name)
	}
	return line
}
