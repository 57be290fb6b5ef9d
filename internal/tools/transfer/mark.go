package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/inventory"
	"github.com/cxstore/cxstore/internal/tools/progress"
)

// A Mark is all that an increment must know of the chain that it extends.
type Mark struct {
	name      string       // from which it was read
	link      archive.Link // the chain's last archive
	files     []string     // the chain's archives, in a series
	inventory *inventory.Inventory
}

// ReadMark reads an archive through, checks it, and returns its mark. An
// increment carries its chain's inventory, and a full archive is its own.
// The caller must call Close.
func ReadMark(ctx context.Context, name string, meter *progress.Meter) (*Mark, error) {
	meter.Task("Reading the earlier archive")
	return readMark(ctx, name, func(s archive.Stream, mark *Mark) error {
		label, err := s.Read(ctx, &contentLister{Sink: mark.inventory}, mark.inventory.Load, meter)
		if err == nil && !label.Selection.Whole() {
			return errors.New("it holds a selection of contexts, and an increment builds on an export of --all")
		}
		mark.link = label.Link
		return cmp.Or(err, mark.inventory.Settle())
	})
}

// readMarkFile reads what [Mark.save] wrote.
func readMarkFile(ctx context.Context, name string) (*Mark, error) {
	return readMark(ctx, name, func(s archive.Stream, mark *Mark) error {
		label, err := s.ReadMark(ctx, checkOnly{}, mark.inventory.Load)
		if err == nil {
			mark.link, mark.files = *label.Base, label.Files
		}
		return err
	})
}

func readMark(ctx context.Context, name string, read func(archive.Stream, *Mark) error) (*Mark, error) {
	mark, err := withSecondRead([]string{name}, func() (*Mark, error) {
		in := new(Input)
		defer in.Close()
		member, err := in.open(name)
		if err != nil {
			return nil, err
		}
		mark := &Mark{name: name, inventory: new(inventory.Inventory)}
		if err := member.Open(ctx, func(s archive.Stream) error { return read(s, mark) }); err != nil {
			mark.Close()
			return nil, err
		}
		return mark, nil
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return mark, nil
}

func (m *Mark) save(ctx context.Context, destination string) error {
	return Save(ctx, destination, func(out io.Writer) error {
		writer, err := archive.NewWriter(out, archive.MarkHeader(m.link, m.files))
		if err != nil {
			return err
		}
		defer writer.Close()
		if err := m.inventory.Save(writer.Inventory); err != nil {
			return err
		}
		return writer.Finish()
	})
}

// nextNumber is 0, as for a full archive, if there is no mark.
func (m *Mark) nextNumber() int {
	if m == nil {
		return 0
	}
	return m.link.Number + 1
}

// Close frees the mark's temporary files. It does nothing to a nil Mark.
func (m *Mark) Close() {
	if m != nil && m.inventory != nil {
		m.inventory.Close()
	}
}

// checkOnly is an [archive.Sink] that refuses damage, and allows gaps.
type checkOnly struct{ ignoring }

func (checkOnly) Damaged(damage *archive.Damage) error {
	if damage.Skippable {
		return nil
	}
	return damage
}

// A contentLister passes on the content of a full archive, and not of an increment.
type contentLister struct{ archive.Sink }

func (l *contentLister) AcceptIncrement() bool {
	l.Sink = checkOnly{}
	return true
}
