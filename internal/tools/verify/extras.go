package verify

import (
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/cxstore/cxstore/internal/attributes"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

func extrasProblem(extras archive.Extras) string {
	switch {
	case len(extras.Name) > turnlog.MaxNameLen:
		return fmt.Sprintf("its name has %d bytes, and the limit is %d", len(extras.Name), turnlog.MaxNameLen)
	case !utf8.ValidString(string(extras.Name)):
		return "its name is not UTF-8"
	case extras.TTLMicros != 0 && (extras.TTLMicros < turnlog.MinTTL.Microseconds() || extras.TTLMicros > turnlog.MaxTTL.Microseconds()):
		return fmt.Sprintf("its TTL of %d microseconds is out of range", extras.TTLMicros)
	case extras.Attributes == "":
		return ""
	}
	if _, err := attributes.Patch(nil, []byte(extras.Attributes)); err != nil {
		return err.Error()
	}
	return ""
}

// inheritanceProblem looks at what becomes a fork's fields when its base is erased.
func inheritanceProblem(own *archive.Inheritance) string {
	switch {
	case own == nil:
		return ""
	case len(own.OwnMetadata) > ctxmeta.MaxSize:
		return fmt.Sprintf("its own metadata is over %d bytes", ctxmeta.MaxSize)
	}
	return extrasProblem(archive.Extras{Attributes: own.OwnAttributes})
}

func (c *checker) holdsProblem(holds archive.Holds) (string, error) {
	named := slices.Clip(holds.Claims)
	for _, run := range holds.Discards {
		if run.First > run.Last {
			return fmt.Sprintf("its discarded turns from %d to %d are no run", run.First, run.Last), nil
		}
		named = append(named, run.First, run.Last)
	}
	for _, id := range named {
		if at, err := c.placement(id); at == nil {
			return fmt.Sprintf("turn %d, which it holds or has discarded, is missing", id), err
		}
	}
	return "", nil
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
