package verify

import (
	"fmt"
	"unicode/utf8"

	"github.com/cxstore/cxstore/internal/attributes"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

func extrasProblem(extras archive.Extras) string {
	switch {
	case len(extras.Name) > turnlog.MaxNameLen:
		return fmt.Sprintf("its name has %d bytes, and the limit is %d", len(extras.Name), turnlog.MaxNameLen)
	case !utf8.ValidString(string(extras.Name)):
		return "its name is not UTF-8"
	case extras.Attributes == "":
		return ""
	}
	if _, err := attributes.Patch(nil, []byte(extras.Attributes)); err != nil {
		return err.Error()
	}
	return ""
}

// checkNamesDiffer comes after the last context.
func (c *checker) checkNamesDiffer() error {
	var last archive.Named
	for named, err := range c.names.All() {
		if err != nil {
			return err
		}
		if named.Name != last.Name {
			last = named
			continue
		}
		finding := c.flaw(fmt.Sprint("context ", named.ID), fmt.Sprintf("its name %.80q is also that of context %d", named.Name, last.ID))
		finding.Contexts = append(finding.Contexts, last.ID, named.ID)
	}
	return nil
}
