package message

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

// The adapters and this package meet only in the manual.
func TestWhatTheManualCallsBookkeepingIsKnown(t *testing.T) {
	manual, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "layouts.md"))
	if err != nil {
		t.Fatal(err)
	}
	rows := regexp.MustCompile("(?m)^\\| `(\\w+\\.[A-Z]\\w*(?:/[A-Z]+)?)` (?:\\(bookkeeping\\)|\\| Bookkeeping)").FindAllSubmatch(manual, -1)
	if len(rows) == 0 {
		t.Fatal("the manual marks no type as bookkeeping")
	}
	for _, row := range rows {
		if !IsBookkeeping(string(row[1]), nil) {
			t.Errorf("adapterTypes does not have %s as bookkeeping", row[1])
		}
	}
}
