package link

import (
	"context"
	"sync"
)

// A Question is put to the sequencer once for all who were waiting when it was
// sent. Those who come later wait for the next, since the answer could be stale.
type Question struct {
	link *Link
	kind Kind

	mu         sync.Mutex
	sent, next *asking
}

type asking struct {
	answered chan struct{}
	answer   []byte
}

// Question returns one that is asked with an empty message of a kind.
func (l *Link) Question(kind Kind) *Question { return &Question{link: l, kind: kind} }

// Ask waits for an answer, unless ctx or the link ends first.
func (q *Question) Ask(ctx context.Context) (answer []byte, ok bool) {
	q.mu.Lock()
	if q.next == nil {
		q.next = &asking{answered: make(chan struct{})}
	}
	mine := q.next
	q.sendNext()
	q.mu.Unlock()
	select {
	case <-mine.answered:
		return mine.answer, true
	case <-q.link.ctx.Done():
	case <-ctx.Done():
	}
	return nil, false
}

// Answer takes the body of the sequencer's reply.
func (q *Question) Answer(body []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.sent != nil {
		q.sent.answer = body
		close(q.sent.answered)
		q.sent = nil
	}
	q.sendNext()
}

func (q *Question) sendNext() {
	if q.sent == nil && q.next != nil {
		q.sent, q.next = q.next, nil
		q.link.Send(q.kind, nil)
	}
}
