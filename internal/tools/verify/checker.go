package verify

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/registry"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	maxID          = 1<<53 - 1 // clients parse ids as doubles
	turnCacheBytes = 16 << 20
)

var be = binary.BigEndian

// A checker is the [archive.Sink] that checks references, in one pass: a source
// gives each thing after all that it may name.
type checker struct {
	report   Report
	findings map[string]*Finding // by object

	blobs     blobIndex
	lostBlobs map[cas.Hash]*Finding
	snapshots map[cas.Hash][]*Finding // the directories checked so far

	turns       *spill.Table // id, then a placement
	taints      []taint
	lastTurn    turnlog.TurnID
	registry    *registry.Registry
	lastContext turnlog.ContextID
	names       archive.NameList
}

// A placement is what later records need to know of a turn.
type placement struct {
	depth uint32
	taint uint32 // of the nearest flawed turn on its chain, itself included; 0 if none
}

// A taint is the flaws of one turn, linked to those of its ancestors.
type taint struct {
	findings []*Finding
	earlier  uint32
}

func newChecker() *checker {
	return &checker{
		report:    Report{Damage: []*Finding{}, Warnings: []*Finding{}},
		findings:  make(map[string]*Finding),
		lostBlobs: make(map[cas.Hash]*Finding),
		snapshots: make(map[cas.Hash][]*Finding),
		turns:     spill.NewTable(8, 16, turnCacheBytes),
		taints:    make([]taint, 1),
		registry:  new(registry.Registry),
	}
}

func (c *checker) close() {
	_ = errors.Join(c.blobs.close(), c.turns.Close()) // they hold only scratch data
	c.names.Close()
}

func (c *checker) Damaged(damage *archive.Damage) error {
	if damage.Harmless {
		c.warning(damage.Object, damage.Cause.Error())
		return nil
	}
	finding := c.flaw(damage.Object, damage.Cause.Error())
	finding.Contexts = append(finding.Contexts, damage.Contexts...)
	if damage.Blob != nil {
		c.lostBlobs[*damage.Blob] = finding
	}
	return nil
}

func (c *checker) Blob(blob cas.Blob) error {
	c.report.Blobs++
	c.report.BlobBytes += uint64(blob.Size())
	return c.blobs.add(blob)
}

func (c *checker) Withdrawn(cas.Hash) error { return nil }

func (c *checker) Turn(turn archive.Turn) error {
	c.report.Turns++
	if turn.ID <= c.lastTurn || turn.ID > maxID {
		c.flaw(fmt.Sprint("turn ", turn.ID), fmt.Sprintf("its id is out of range, or out of order after turn %d", c.lastTurn))
		return nil
	}
	c.lastTurn = turn.ID
	if c.report.Increment {
		c.turnOfIncrement(turn)
		return nil
	}

	parent, err := c.placement(turn.Parent)
	if err != nil {
		return err
	}
	payload, hasPayload, err := c.blobs.find(turn.Payload)
	if err != nil {
		return err
	}
	findings, err := c.checkRoot(turn.Root)
	if err != nil {
		return err
	}
	if !hasPayload {
		findings = append(slices.Clip(findings), c.lostBlob(turn.Payload))
	} else if payload.size != turn.Size {
		problem := fmt.Sprintf("it gives its payload %d bytes, and the blob has %d", turn.Size, payload.size)
		findings = append(slices.Clip(findings), c.flaw(fmt.Sprint("turn ", turn.ID), problem))
	}
	if problem := turnProblem(turn, parent); problem != "" {
		findings = append(slices.Clip(findings), c.flaw(fmt.Sprint("turn ", turn.ID), problem))
	}
	return c.place(turn, parent, findings)
}

func turnProblem(turn archive.Turn, parent *placement) string {
	switch {
	case turn.Parent != 0 && parent == nil:
		return fmt.Sprintf("its parent, turn %d, is missing", turn.Parent)
	case parent == nil && turn.Depth != 0, parent != nil && turn.Depth != parent.depth+1:
		return fmt.Sprintf("its depth of %d does not follow from its parent's", turn.Depth)
	case turn.Context == 0 || turn.Context > maxID:
		return fmt.Sprintf("its context id %d is out of range", turn.Context)
	case len(turn.Type) > turnlog.MaxTypeLen:
		return fmt.Sprintf("its type id has %d bytes, and the limit is %d", len(turn.Type), turnlog.MaxTypeLen)
	}
	return ""
}

func (c *checker) lostBlob(hash cas.Hash) *Finding {
	if finding := c.lostBlobs[hash]; finding != nil {
		return finding
	}
	return c.flaw("blob "+hash.String(), "it is missing")
}

func (c *checker) place(turn archive.Turn, parent *placement, findings []*Finding) error {
	var nearest uint32
	if parent != nil {
		nearest = parent.taint
	}
	if len(findings) > 0 {
		affect(findings, turn.Context)
		c.taints = append(c.taints, taint{findings, nearest})
		nearest = uint32(len(c.taints) - 1)
	}
	record := be.AppendUint64(make([]byte, 0, 16), uint64(turn.ID))
	return c.turns.Add(be.AppendUint32(be.AppendUint32(record, turn.Depth), nearest))
}

// placement returns nil for a turn that has not been seen.
func (c *checker) placement(id turnlog.TurnID) (*placement, error) {
	record, err := c.turns.Find(be.AppendUint64(nil, uint64(id)))
	if record == nil {
		return nil, err
	}
	return &placement{be.Uint32(record), be.Uint32(record[4:])}, nil
}

func (c *checker) Bundle(body []byte) error {
	c.report.Bundles++
	next := c.registry
	bundle, err := registry.ParseBundle(body)
	if err == nil {
		next, err = c.registry.With(bundle)
	}
	if err != nil {
		c.flaw(fmt.Sprint("bundle ", c.report.Bundles), err.Error())
	} else {
		c.registry = next
	}
	return nil
}

func (c *checker) Context(context archive.Context) error {
	c.report.Contexts++
	if c.report.Increment {
		return nil
	}
	head, err := c.placement(context.Head)
	if err != nil {
		return err
	}
	base, err := c.placement(context.Base)
	if err != nil {
		return err
	}
	holds, err := c.holdsProblem(context.Holds)
	if err != nil {
		return err
	}
	if problem := cmp.Or(c.contextProblem(context, head, base), holds); problem != "" {
		affect([]*Finding{c.flaw(fmt.Sprint("context ", context.ID), problem)}, context.ID)
	}
	c.lastContext = context.ID
	if head != nil {
		for at := head.taint; at != 0; at = c.taints[at].earlier {
			affect(c.taints[at].findings, context.ID)
		}
	}
	return c.names.Add(context)
}

func (c *checker) contextProblem(context archive.Context, head, base *placement) string {
	switch {
	case context.ID <= c.lastContext || max(context.ID, context.BaseContext) > maxID:
		return fmt.Sprintf("its id is out of range, or out of order after context %d", c.lastContext)
	case context.Head != 0 && head == nil:
		return fmt.Sprintf("its head, turn %d, is missing", context.Head)
	case context.Base != 0 && base == nil && !context.BaseDiscarded:
		return fmt.Sprintf("its base, turn %d, is missing", context.Base)
	case head == nil && context.Depth != 0, head != nil && context.Depth != head.depth:
		return fmt.Sprintf("its depth of %d is not its head's", context.Depth)
	case len(context.Tag) > turnlog.MaxTagLen || len(context.Metadata) > ctxmeta.MaxSize:
		return fmt.Sprintf("its tag is over %d bytes, or its metadata over %d", turnlog.MaxTagLen, ctxmeta.MaxSize)
	case context.Version > maxID:
		return fmt.Sprintf("its version %d is out of range", context.Version)
	}
	return cmp.Or(extrasProblem(context.Extras), inheritanceProblem(context.Inheritance))
}
