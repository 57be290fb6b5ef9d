package transfer

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

// extrasFormat is the first format of a store that holds [archive.Extras].
const extrasFormat = 2

// adapt returns a context's extras as the store is to have them.
func (in *Import) adapt(extras archive.Extras) archive.Extras {
	if in.Plain {
		return archive.Extras{}
	}
	if extras.Name != "" {
		extras.Name = archive.Text(in.NamePrefix) + extras.Name
	}
	return extras
}

// checkExtras finds what would make the store refuse a context. Contexts go in
// last, so the store's own refusal would leave all the rest behind.
func (l *loader) checkExtras() error {
	switch {
	case l.Plain:
		return nil
	case !l.hasSecond() && l.survey.withExtras > 0:
		return fmt.Errorf("%w: it is %d, and the source has %s with a name, attributes, a TTL or the unlisted mark; "+
			"run cxstore upgrade, or leave those out with --plain",
			turnlog.ErrNeedsUpgrade, l.format, archive.Count(l.survey.withExtras, "context"))
	case !l.hasSecond() && l.survey.deleting:
		return fmt.Errorf("%w: it is %d, and the source has redacted or discarded turns; "+
			"run cxstore upgrade, or make plain turns of those with --plain", turnlog.ErrNeedsUpgrade, l.format)
	}
	return l.checkNames()
}

func (l *loader) hasSecond() bool { return l.format >= extrasFormat }

func (l *loader) checkNames() error {
	var first error
	var clashes uint64
	for named, err := range l.survey.names.All() {
		var imported bool
		if err == nil && l.begun {
			imported, err = l.isImported(named.ID)
		}
		if err != nil {
			return err
		}
		if imported { // whatever has become of its name since
			continue
		}
		switch err := l.checkName(named); {
		case errors.Is(err, turnlog.ErrNameTaken):
			first, clashes = cmp.Or(first, err), clashes+1
		case err != nil:
			return err
		}
	}
	if clashes == 0 {
		return nil
	}
	return fmt.Errorf("%w (%s in all); choose other names for the source with --name-prefix, or rename the store's with cxstore set",
		first, archive.Count(clashes, "clash"))
}

func (l *loader) checkName(named archive.Named) error {
	name := l.NamePrefix + named.Name
	if len(name) > turnlog.MaxNameLen {
		return fmt.Errorf("%w: with the prefix, the name of context %d has %d bytes, and the limit is %d; choose a shorter prefix",
			turnlog.ErrInvalid, named.ID, len(name), turnlog.MaxNameLen)
	}
	holder, err := l.view.Resolve(l.ctx, name)
	if errors.Is(err, turnlog.ErrNoContext) {
		return nil
	}
	return cmp.Or(err, fmt.Errorf("%w: context %d of the source is called %.80q, and so is context %d of the store",
		turnlog.ErrNameTaken, named.ID, name, holder))
}
