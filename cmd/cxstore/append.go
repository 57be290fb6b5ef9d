package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/cmd/cxstore/internal/transcript"
)

const appendDetails = `
CONTEXT is an id, @name, or "new" to create a context. An unknown name is created too.
Without TEXT, standard input is read.

  cxstore append @demo "Hi"
  cxstore append new "What is a bucket?"
  cxstore append 1 --role assistant "A place for objects."
  cxstore append new --input json < chat.json      [{"role": "user", "content": "Hi"}, ...]
  cxstore append 1 --input json --type my.Event '{"step": 3}'
  cxstore append @demo --input exact-json --type openai.Item < item.json
  my-model | cxstore append 1 --role assistant --stream`

func runAppend(ctx context.Context, cl *commandLine) error {
	cl.details = appendDetails
	server, asJSON := cl.remoteFlags(), cl.jsonFlag()
	content := cl.contentFlags()
	cl.StringVar(&content.Title, "title", "", "a `title` for the context, if this is its first turn")
	parent := cl.Uint64("parent", 0, "append after this `turn`, not after the head")
	ifHead := cl.Uint64("if-head", 0, "fail unless the head is this `turn`; 0 for an empty context")
	key := cl.String("key", "", "an idempotency `key`: a repeat with it stores nothing")
	streamed := cl.Bool("stream", false, "show the input to subscribers as it arrives, and store it at its end")
	args, err := cl.parse("CONTEXT [TEXT...]")
	if err != nil {
		return err
	}
	input, err := content.input(cl.typed)
	switch {
	case err != nil:
		return err
	case *streamed && (input.Format != transcript.Text || cl.given("if-head")):
		return usageErrorf("--stream takes only text, and no --if-head")
	case args[0] == "new" && *key != "":
		return usageErrorf("--key holds within one context, so it cannot go with new")
	case args[0] == "new" && *ifHead != 0:
		return usageErrorf("a new context is empty, so --if-head %d cannot hold", *ifHead)
	}
	a := appender{input: input, parent: client.TurnID(*parent), key: *key}
	if cl.given("if-head") {
		a.ifHead = (*client.TurnID)(ifHead)
	}
	if args[0] != "new" {
		if a.target, err = parseTarget("CONTEXT", args[0]); err != nil {
			return fmt.Errorf("%w; or write new, to create a context", err)
		}
	}
	if a.client, err = server.dial(ctx); err != nil {
		return err
	}
	defer a.client.Close()

	store := a.whole
	if *streamed {
		store = a.streamed
	}
	heads, err := store(ctx, textSource(ctx, args[1:]))
	for _, head := range heads {
		err = errors.Join(err, printHead(head, *asJSON))
	}
	return err
}

type appender struct {
	client *client.Client
	target target // none for a new context
	input  transcript.Input
	parent client.TurnID
	key    string
	ifHead *client.TurnID
}

func (a appender) options() []client.AppendOption {
	options := []client.AppendOption{client.WithParent(a.parent), client.WithKey(a.key)}
	if a.ifHead != nil {
		options = append(options, client.IfHead(*a.ifHead))
	}
	return options
}

// whole reads first, so that bad input leaves no empty context behind.
func (a appender) whole(ctx context.Context, source io.Reader) ([]client.Head, error) {
	contents, err := a.input.Read(source, time.Now())
	if err != nil {
		return nil, err
	}
	// A commit has no such condition, and its key would not match an item with a later time in it.
	if a.target.name != "" && a.ifHead == nil && a.key == "" {
		return a.commit(ctx, contents)
	}
	id, err := a.context(ctx)
	if err != nil {
		return nil, err
	}
	if len(contents) > 1 {
		return a.client.AppendBatch(ctx, id, contents, a.options()...)
	}
	return oneHead(a.client.Append(ctx, id, contents[0], a.options()...))
}

// commit finds or makes the context and appends to it, all or none.
func (a appender) commit(ctx context.Context, contents []client.Content) ([]client.Head, error) {
	var step client.Step
	if a.parent != 0 {
		step.Head = &a.parent
	}
	for _, content := range contents {
		step.Turns = append(step.Turns, client.NewTurn{Content: content})
	}
	result, err := a.target.commit(ctx, a.client, step)
	return result.Turns, err
}

func (a appender) streamed(ctx context.Context, source io.Reader) ([]client.Head, error) {
	id, err := a.context(ctx)
	if err != nil {
		return nil, err
	}
	stream, err := a.client.OpenStream(ctx, id, transcript.ItemType)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	contents, err := a.input.Read(io.TeeReader(source, &bestEffort{to: stream}), time.Now())
	if err != nil {
		return nil, err
	}
	return oneHead(stream.Commit(contents[0], a.options()...))
}

// context returns the context to append to, and makes it if need be.
func (a appender) context(ctx context.Context) (client.ContextID, error) {
	if a.target == (target{}) {
		head, err := a.client.Create(ctx)
		return head.Context, err
	}
	id, err := a.target.resolve(ctx, a.client)
	if !errors.Is(err, client.ErrNotFound) || a.ifHead != nil && *a.ifHead != 0 {
		return id, err
	}
	made, err := a.target.commit(ctx, a.client, client.Step{})
	return made.Context, err
}

func oneHead(head client.Head, err error) ([]client.Head, error) {
	if err != nil {
		return nil, err
	}
	return []client.Head{head}, nil
}

// bestEffort stops writing at the first error: a stream that fails must not cost the turn.
type bestEffort struct {
	to  io.Writer
	err error
}

func (b *bestEffort) Write(p []byte) (int, error) {
	if b.err == nil {
		_, b.err = b.to.Write(p)
	}
	return len(p), nil
}

// textSource returns the words, or else standard input in a form that Ctrl-C interrupts.
func textSource(ctx context.Context, words []string) io.Reader {
	if len(words) > 1 || len(words) == 1 && words[0] != "-" {
		return strings.NewReader(strings.Join(words, " "))
	}
	r, w := io.Pipe()
	context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })
	go func() { // a read of a terminal cannot be stopped, so this may last until the process ends
		_, err := io.Copy(w, os.Stdin)
		w.CloseWithError(err)
	}()
	return r
}
