package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// maxPurgeAttempts ends a purge whose frontends keep taking the log from each other.
const maxPurgeAttempts = 4

// purgeErrors are those that keep their identity over a link.
var purgeErrors = []error{model.ErrAppendOnly, model.ErrNeedsUpgrade, model.ErrUnavailable}

type purgeAnswer struct {
	Report  model.Purge `json:"report"`
	Message string      `json:"error,omitempty"`
	Cause   int         `json:"cause"` // an index into purgeErrors, or -1
}

type purgeError purgeAnswer

func (e *purgeError) Error() string { return e.Message }

func (e *purgeError) Is(target error) bool {
	return e.Cause >= 0 && slices.Index(purgeErrors, target) == e.Cause
}

// Purge has the sequencer erase all that has been deleted, and asks the next if it changes.
func (n *Node) Purge(ctx context.Context) (model.Purge, error) {
	for range maxPurgeAttempts {
		current, err := n.ConfirmedState(ctx)
		if err != nil {
			return model.Purge{}, err
		}
		if !current.Manifest.Extensible() { // its sequencer might never answer
			return model.Purge{}, model.ErrCannotErase
		}
		if r := n.role.Load(); r != nil {
			if report, err := (*r).purge(ctx); !errors.Is(err, errRoleEnded) {
				return report, err
			}
		}
		if ctx.Err() != nil {
			return model.Purge{}, context.Cause(ctx)
		}
	}
	return model.Purge{}, fmt.Errorf("%w: the sequencer kept changing before the purge had ended: run it again, "+
		"from where the running frontends' peer ports can be reached", model.ErrUnavailable)
}

func (f *follower) purge(ctx context.Context) (model.Purge, error) {
	body, ok := f.purges.Ask(ctx)
	if !ok {
		return model.Purge{}, errRoleEnded
	}
	var answer purgeAnswer
	if err := json.Unmarshal(body, &answer); err != nil || answer.Message == "" {
		return answer.Report, err
	}
	return answer.Report, (*purgeError)(&answer)
}

func (t *term) purge(ctx context.Context) (model.Purge, error) {
	ctx, cancel := t.within(ctx)
	defer cancel()
	report, err := t.crew.Purge(ctx)
	if err != nil && ctx.Err() != nil {
		err = errRoleEnded
	}
	return report, err
}

func (t *term) answerPurge(m *member) {
	var answer purgeAnswer
	var err error
	if answer.Report, err = t.purge(m.link.Context()); errors.Is(err, errRoleEnded) {
		return
	} else if err != nil {
		answer.Message, answer.Cause = err.Error(), slices.IndexFunc(purgeErrors, func(cause error) bool { return errors.Is(err, cause) })
	}
	if body, err := json.Marshal(answer); err == nil {
		m.link.Send(link.KindPurge, body)
	}
}
