package main

import (
	"fmt"
	"iter"
	"os"

	"github.com/dustin/go-humanize/english"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/cmd/cxstore/internal/transcript"
)

// output says how log and tail print.
type output struct {
	asJSON, bookkeeping *bool
	showContext         bool
}

func (cl *commandLine) outputFlags() output {
	return output{
		asJSON:      cl.jsonFlag(),
		bookkeeping: cl.Bool("bookkeeping", false, "also print the turns in which an adapter keeps its framework's state, as --json always does"),
	}
}

func (o output) hidesBookkeeping() bool { return !*o.asJSON && !*o.bookkeeping }

func printEvents[E client.Event](events iter.Seq2[E, error], out output) error {
	show := (&transcript.Printer{Out: os.Stdout, ShowContext: out.showContext}).Print
	if *out.asJSON {
		show = func(event client.Event) error { return transcript.WriteEventJSON(os.Stdout, event) }
	}
	var hidden hiddenTurns
	for event, err := range events {
		if err != nil {
			return err
		}
		if out.hidesBookkeeping() && hidden.hide(event) {
			continue
		}
		if err := show(event); err != nil {
			return err
		}
	}
	hidden.tell("")
	return nil
}

// hiddenTurns counts bookkeeping, and tells of it once, as soon as the turns that existed are through.
type hiddenTurns struct {
	count      int
	live, told bool
}

func (h *hiddenTurns) hide(event client.Event) (hidden bool) {
	switch event := event.(type) {
	case client.Live:
		h.live = true
	case client.Turn:
		if hidden = transcript.IsBookkeeping(event); hidden {
			h.count++
		}
	}
	if h.live {
		h.tell(" so far")
	}
	return hidden
}

func (h *hiddenTurns) tell(when string) {
	if h.count > 0 && !h.told {
		h.told = true
		fmt.Fprintf(os.Stderr, "(%s left out%s; --bookkeeping shows all)\n", english.Plural(h.count, "bookkeeping turn", ""), when)
	}
}
