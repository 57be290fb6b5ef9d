package tcpserver

import (
	"testing"

	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/turnlog"
)

func TestABacklogOfLargeChangesDropsOnlyThoseWhoAskedForThem(t *testing.T) {
	budget := limits.NewBudget(1 << 30)
	told := &feed{interest: interest{changes: true}, account: budget.Open(nil)}
	plain := &feed{account: budget.Open(nil)}
	h := hub{feeds: map[turnlog.ContextID]map[*feed]struct{}{0: {told: {}, plain: {}}}}
	change := turnlog.Event{Kind: turnlog.ContextChanged, Context: &turnlog.Context{ID: 1, Attributes: make([]byte, 64<<10)}}
	count := 0
	for ; !told.dropped; count++ {
		h.distribute([]turnlog.Event{change}, false)
	}
	if most := maxChangeBytes>>16 + 1; count > most || count < most/2 || plain.dropped || len(plain.events) > 0 {
		t.Errorf("dropped after %d changes; the other has %d, and dropped is %v", count, len(plain.events), plain.dropped)
	}
}
