package link_test

import (
	"context"
	"errors"
	"net"
	"testing"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/link"
)

func TestAPeerThatDoesNotReadIsCutOff(t *testing.T) {
	near, far := net.Pipe()
	defer far.Close()
	l := link.New(t.Context(), near, time.Hour, func() []byte { return nil })
	defer l.Shut()
	body := make([]byte, 1<<20)
	for range 2 * link.MaxQueuedBytes / len(body) {
		l.Send(link.KindChunk, body)
	}
	if cause := context.Cause(l.Context()); !errors.Is(cause, link.ErrOverflow) {
		t.Errorf("the link's state is %v", cause)
	}
}
