package httpapi

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/turnlog"
)

// importCheck is how often a poll looks for a name that an import may have brought,
// which is the one change that no event tells of.
const importCheck = 5 * time.Second

// A poll holds a forward read until it has something to say.
type poll struct {
	api      *api
	writer   *turnWriter
	asked    *selection
	deadline time.Time
	watcher  *turnlog.Watcher

	name    string
	context turnlog.ContextID // 0 while the name is unknown
	// No turn of the selected types lay up to searchedTo, with this many redactions.
	searchedTo turnlog.TurnID
	redactions uint64
}

// awaitPage is readPage, once the page is other than empty or the time is up.
func (a *api) awaitPage(w *turnWriter, s *selection) (*foundPage, error) {
	// Watch first: whatever a read does not see must wake the poll.
	p := poll{api: a, writer: w, asked: s, deadline: time.Now().Add(s.wait), watcher: a.Store.Watch(), name: w.params.pathContext().name}
	defer func() { p.watcher.Close() }()
	page, err := a.readPage(w, s)
	for p.context = page.context; p.unchanged(page, err); page, err = p.readAgain() {
		p.searchedTo, p.redactions = page.searchedTo, page.redactions
		if err := p.sleep(); err != nil {
			return nil, err
		}
	}
	return page, err
}

// unchanged reports whether the poll should wait, and not answer with what it has read.
func (p *poll) unchanged(page *foundPage, err error) bool {
	switch {
	case page.context != p.context || !time.Now().Before(p.deadline):
		return false
	case err != nil: // a reader who has a turn of that name's has missed its deletion
		return errors.Is(err, turnlog.ErrNoContext) && p.name != "" && p.context == 0 && p.asked.after == 0
	}
	return page.turns == nil
}

// readAgain does not search the same turns twice, as long as they are the same.
func (p *poll) readAgain() (*foundPage, error) {
	if p.searchedTo != 0 {
		further := *p.asked
		further.after = p.searchedTo
		page, err := p.api.readPage(p.writer, &further)
		if !errors.Is(err, errHeadMoved) && (err != nil || page.redactions == p.redactions) {
			return page, err
		}
	}
	return p.api.readPage(p.writer, p.asked)
}

// sleep holds no view and no buffer.
func (p *poll) sleep() error {
	w := p.writer
	w.view = nil
	w.out.release()
	defer w.out.acquire()
	return limits.Idle(w.ctx, func(ctx context.Context) {
		until := time.Until(p.deadline)
		if p.context == 0 {
			until = min(until, importCheck)
		}
		waiting, cancel := context.WithTimeout(ctx, until)
		defer cancel()
		if err := p.awaitEvent(waiting); ctx.Err() != nil || err != nil && waiting.Err() == nil {
			p.deadline = time.Time{} // the server or the store is stopping
		}
	})
}

func (p *poll) awaitEvent(ctx context.Context) error {
	for {
		events, err := p.watcher.Next(ctx)
		if errors.Is(err, turnlog.ErrFellBehind) {
			p.watcher = p.api.Store.Watch()
			return nil
		}
		if err != nil || slices.ContainsFunc(events, p.concerns) {
			return err
		}
		if ctx.Err() != nil { // Next does not look, while there are events
			return ctx.Err()
		}
	}
}

func (p *poll) concerns(event turnlog.Event) bool {
	switch event.Kind {
	case turnlog.TurnAppended:
		return event.Turn.Context == p.context
	case turnlog.HeadMoved:
		return event.Head.Context == p.context
	case turnlog.ContextCreated, turnlog.ContextChanged: // the name may have come or gone
		return p.name != "" && (event.Context.ID == p.context) != (event.Context.Name == p.name)
	case turnlog.Deleted:
		if event.Deletion.Kind == turnlog.TurnRedacted { // which can change a turn's type
			return p.asked.types != nil
		}
		return slices.ContainsFunc(event.Deletion.Contexts, func(c turnlog.DeletedContext) bool { return c.ID == p.context })
	}
	return false
}
