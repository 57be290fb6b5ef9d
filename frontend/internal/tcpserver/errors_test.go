package tcpserver

import (
	"fmt"
	"testing"

	"github.com/cxstore/cxstore/turnlog"
)

func TestARequestThatNeedsAnUpgradeGets409(t *testing.T) {
	if got := toWire(fmt.Errorf("%w: run cxstore upgrade", turnlog.ErrNeedsUpgrade)); got.Status != 409 || got.Code != "NEEDS_UPGRADE" {
		t.Errorf("got %+v", got)
	}
}
