package httpapi

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/cxstore/cxstore/turnlog"
)

func TestARequestThatNeedsAnUpgradeGets409(t *testing.T) {
	if got := statusOf(fmt.Errorf("%w: run cxstore upgrade", turnlog.ErrNeedsUpgrade)); got != http.StatusConflict {
		t.Errorf("got %d", got)
	}
}
