package rules

import (
	"cmp"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// These refuse what no state of the store could make right.

// lastTime is the last that RFC 3339 can write.
var lastTime = time.Date(9999, 12, 31, 23, 59, 59, 999_999_999, time.UTC)

func checkAppend(w *model.Append) error {
	if len(w.Turns) == 0 {
		return fmt.Errorf("%w: an append needs a turn", model.ErrInvalid)
	}
	if len(w.Turns) > model.MaxBatchTurns {
		return fmt.Errorf("%w: a batch of %d turns is over the limit of %d", model.ErrTooLarge, len(w.Turns), model.MaxBatchTurns)
	}
	for i := range w.Turns {
		if !w.Turns[i].Time.IsZero() {
			return fmt.Errorf("%w: only the turns of a commit take a time", model.ErrInvalid)
		}
		if err := checkTurn(&w.Turns[i]); err != nil {
			return err
		}
	}
	return cmp.Or(checkTarget(w.Context, w.Name), checkKeyAndTag(w.Key, w.Tag))
}

func checkCommit(w *model.Commit) error {
	if len(w.Steps) == 0 {
		return fmt.Errorf("%w: a commit needs a step", model.ErrInvalid)
	}
	if err := checkCount("steps", len(w.Steps), model.MaxCommitSteps); err != nil {
		return err
	}
	var turns, size int
	for i := range w.Steps {
		s := &w.Steps[i]
		if err := checkStep(s); err != nil {
			return &model.StepError{Step: i, Err: err}
		}
		turns, size = turns+len(s.Turns), size+sizeOfChange(&s.Set)
		for j := range s.Turns {
			size += s.Turns[j].Payload.Size()
		}
	}
	return cmp.Or(checkCount("turns", turns, model.MaxCommitTurns), checkLen("commit", size, model.MaxCommitBytes), checkKeyAndTag(w.Key, w.Tag), checkBy(w.By))
}

func checkStep(s *model.Step) error {
	if s.Context == 0 && s.Name == "" && s.IfVersion != nil && *s.IfVersion != 0 {
		return fmt.Errorf("%w: the step makes a new context, which cannot have version %d", model.ErrInvalid, *s.IfVersion)
	}
	if s.Discard && s.Head == nil {
		return fmt.Errorf("%w: discard deletes the turns that a new head cuts off, and the step has no head", model.ErrInvalid)
	}
	if s.Delete && s.Context == 0 && s.Name == "" {
		return fmt.Errorf("%w: the step names no context to delete", model.ErrInvalid)
	}
	for i := range s.Turns {
		if err := checkTurn(&s.Turns[i]); err != nil {
			return fmt.Errorf("turns[%d]: %w", i, err)
		}
	}
	return cmp.Or(checkTarget(s.Context, s.Name), checkChange(&s.Set))
}

func checkTarget(id model.ContextID, name string) error {
	if id != 0 && name != "" {
		return fmt.Errorf("%w: give a context's id or its name, not both", model.ErrInvalid)
	}
	return checkName(name)
}

func checkChange(c *model.Change) (err error) {
	if c.Name != nil {
		err = checkName(*c.Name)
	}
	if c.Title != nil {
		err = cmp.Or(err, checkText("title", *c.Title, ctxmeta.MaxTitleLen))
	}
	if c.Labels != nil {
		err = cmp.Or(err, checkCount("labels", len(*c.Labels), ctxmeta.MaxLabels), checkLen("list of labels", sizeOfLabels(*c.Labels), ctxmeta.MaxLabelBytes))
		for _, label := range *c.Labels {
			err = cmp.Or(err, checkText("label", label, ctxmeta.MaxLabelBytes))
		}
	}
	if c.TTL != nil && *c.TTL != 0 && (*c.TTL < model.MinTTL || *c.TTL > model.MaxTTL) {
		err = cmp.Or(err, fmt.Errorf("%w: a TTL is from 1 second to 100 years, not %s", model.ErrInvalid, *c.TTL))
	}
	if c.Attributes != nil && err == nil {
		_, err = patchAttributes(nil, c.Attributes)
	}
	return err
}

func checkTurn(turn *model.NewTurn) error {
	if at := turn.Time; !at.IsZero() && (at.Unix() < 0 || at.After(lastTime)) {
		return fmt.Errorf("%w: the time %s is not in the years 1970 to 9999", model.ErrInvalid, at.Format(time.RFC3339))
	}
	return cmp.Or(checkType(turn.Type), checkLen("payload", turn.Payload.Size(), cas.MaxSize))
}

func checkKeyAndTag(key []byte, tag string) error {
	return cmp.Or(checkLen("idempotency key", len(key), model.MaxKeyLen), checkLen("client tag", len(tag), model.MaxTagLen))
}

func checkBy(by string) error { return checkText("name of who deletes", by, model.MaxTagLen) }

func checkName(name string) error { return checkText("name", name, model.MaxNameLen) }

func checkType(id string) error { return checkText("type id", id, model.MaxTypeLen) }

func checkText(what, text string, limit int) error {
	if len(text) > limit {
		return fmt.Errorf("%w: the %s has %d bytes, and the limit is %d", model.ErrInvalid, what, len(text), limit)
	}
	if !utf8.ValidString(text) {
		return fmt.Errorf("%w: the %s is not UTF-8", model.ErrInvalid, what)
	}
	return nil
}

func checkLen(what string, length, limit int) error {
	if length > limit {
		return fmt.Errorf("%w: the %s has %d bytes, and the limit is %d", model.ErrTooLarge, what, length, limit)
	}
	return nil
}

func checkCount(what string, count, limit int) error {
	if count > limit {
		return fmt.Errorf("%w: there are %d %s, and the limit is %d", model.ErrTooLarge, count, what, limit)
	}
	return nil
}
