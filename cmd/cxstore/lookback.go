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

// startPastBookkeeping returns the turn from which on n are shown, or the earliest that it found.
// It returns nil if the last n turns will do as they are.
func startPastBookkeeping(n int, last lastTurns) (*client.Turn, error) {
	if may, err := mayHaveBookkeeping(last(n, client.WithoutPayloads())); !may {
		return nil, err
	}
	for extra, foundBefore := n, 0; ; extra *= 2 {
		all, shown, err := placesOf(last(n + min(extra, maxLookBack)))
		switch {
		case err != nil || len(all) == 0:
			return nil, err
		case len(shown) >= n:
			return shown[len(shown)-n], nil
		case len(all) == foundBefore || extra >= maxLookBack:
			return all[0], nil
		}
		foundBefore = len(all)
	}
}

// placesOf keeps turns without their payloads.
func placesOf(turns iter.Seq2[client.Turn, error]) (all, shown []*client.Turn, _ error) {
	for turn, err := range turns {
		if err != nil {
			return nil, nil, err
		}
		if !transcript.IsBookkeeping(turn) {
			shown = append(shown, &turn)
		}
		turn.Content = client.Content{}
		all = append(all, &turn)
	}
	return all, shown, nil
}

func mayHaveBookkeeping(turns iter.Seq2[client.Turn, error]) (bool, error) {
	for turn, err := range turns {
		if err != nil || message.MayBeBookkeeping(turn.Type) {
			return err == nil, err
		}
	}
	return false, nil
}
