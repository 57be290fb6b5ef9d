package main

import (
	"iter"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/cmd/cxstore/internal/transcript"
	"github.com/cxstore/cxstore/internal/message"
)

// maxLookBack is how many turns beyond its number --last reads in search of those that are shown.
const maxLookBack = 10_000

// lastTurns yields the last turns of a context or a store, oldest first.
type lastTurns func(count int, options ...client.ReadOption) iter.Seq2[client.Turn, error]

// A place is where a turn is.
type place struct {
	id, parent client.TurnID
	depth      int
}

// startPastBookkeeping returns the turn from which on n are shown, or else the earliest that it found.
// It returns nil if the last n turns will do as they are.
func startPastBookkeeping(n int, last lastTurns) (*place, error) {
	if may, err := mayHaveBookkeeping(last(n, client.WithoutPayloads())); !may {
		return nil, err
	}
	var earliestBefore place
	for extra := n; ; extra *= 2 {
		earliest, shown, err := placesOf(last(n + min(extra, maxLookBack)))
		switch {
		case err != nil || earliest == nil:
			return nil, err
		case len(shown) >= n:
			return &shown[len(shown)-n], nil
		case *earliest == earliestBefore || extra >= maxLookBack:
			return earliest, nil
		}
		earliestBefore = *earliest
	}
}

func placesOf(turns iter.Seq2[client.Turn, error]) (earliest *place, shown []place, _ error) {
	for turn, err := range turns {
		if err != nil {
			return nil, nil, err
		}
		at := place{turn.ID, turn.Parent, turn.Depth}
		if earliest == nil {
			earliest = &at
		}
		if !transcript.IsBookkeeping(turn) {
			shown = append(shown, at)
		}
	}
	return earliest, shown, nil
}

func mayHaveBookkeeping(turns iter.Seq2[client.Turn, error]) (bool, error) {
	for turn, err := range turns {
		if err != nil || message.MayBeBookkeeping(turn.Type) {
			return err == nil, err
		}
	}
	return false, nil
}
