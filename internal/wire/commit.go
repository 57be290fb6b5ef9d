package wire

import (
	"errors"
	"time"
)

// Commit is the request of COMMIT: steps that take effect all or none.
//
//	| key_len u32 | key | count u32 | count × Step |
type Commit struct {
	Key   []byte
	Steps []Step
}

// A Step changes one context. Each optional field is there only with its bit of options.
//
//	| Target | options u32 | if_version u64 | head u64 | Change | count u32 | count × TimedTurn |
type Step struct {
	Target    Target
	IfVersion *uint64
	Head      *uint64
	Set       Change
	Turns     []TimedTurn
	// These two are only bits of options.
	Discard, Delete bool
}

// A Change sets the fields that are not nil.
//
//	| name bytes | title bytes | count u32 | count × label bytes | attributes bytes | unlisted u8 | ttl_ns u64 |
type Change struct {
	Name, Title *string
	Labels      *[]string
	Attributes  []byte // a JSON merge patch
	Unlisted    *bool
	TTL         *time.Duration
}

const (
	stepIfVersion uint32 = 1 << iota
	stepHead
	stepName
	stepTitle
	stepLabels
	stepAttributes
	stepUnlisted
	stepTTL
	stepDiscard
	stepDelete
	stepOptions = stepDelete<<1 - 1
)

// A TimedTurn is a turn of a commit. Bits 0 and 1 of options say whether it has a root and a time.
//
//	| Content | options u32 | root [32] | unix_us u64 |
type TimedTurn struct {
	NewTurn
	Time time.Time // zero for that of the commit
}

const (
	turnRoot uint32 = 1 << iota
	turnTime
)

// Encode appends the body to dst.
func (m Commit) Encode(dst []byte) []byte {
	dst = AppendCount(appendSized(dst, m.Key), len(m.Steps))
	for i := range m.Steps {
		dst = m.Steps[i].encode(dst)
	}
	return dst
}

// Decode reads the body. The error names the step, if one is at fault.
func (m *Commit) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = Commit{Key: d.limited("idempotency_key", MaxKeyLen)}
	turns, size := 0, uint64(0)
	for i := range d.count("steps", MaxCommitSteps) {
		var step Step
		step.decode(&d)
		if refusal, failed := errors.AsType[*Error](d.err); failed {
			return refusal.InStep(i)
		}
		if turns += len(step.Turns); turns > MaxCommitTurns {
			return Errorf(413, "the commit has over %d turns, which is the limit", MaxCommitTurns)
		}
		for j := range step.Turns {
			size += uint64(step.Turns[j].Size)
		}
		m.Steps = append(m.Steps, step)
	}
	if size > MaxPayload {
		d.tooLarge("the sum of the uncompressed payloads", size, MaxPayload)
	}
	return d.err
}

func (s *Step) encode(dst []byte) []byte {
	options := bit(s.IfVersion != nil, stepIfVersion) | bit(s.Head != nil, stepHead) | bit(s.Discard, stepDiscard) | bit(s.Delete, stepDelete)
	dst = le.AppendUint32(s.Target.Encode(dst), options|s.Set.options())
	dst = appendOptional(dst, s.IfVersion, le.AppendUint64)
	dst = appendOptional(dst, s.Head, le.AppendUint64)
	dst = AppendCount(s.Set.encode(dst), len(s.Turns))
	for i := range s.Turns {
		dst = s.Turns[i].encodeTimed(dst)
	}
	return dst
}

func (s *Step) decode(d *decoder) {
	s.Target = d.target()
	options := d.options(stepOptions)
	s.IfVersion = optional(options&stepIfVersion, d.u64, "if_version")
	s.Head = optional(options&stepHead, d.u64, "head")
	s.Discard, s.Delete = options&stepDiscard != 0, options&stepDelete != 0
	s.Set.decode(d, options)
	var turn TimedTurn // reused, to share the type id's string
	for count := d.count("turns", MaxCommitTurns); count > 0 && d.err == nil; count-- {
		turn.decodeTimed(d)
		s.Turns = append(s.Turns, turn)
	}
}

func (c *Change) options() uint32 {
	return bit(c.Name != nil, stepName) | bit(c.Title != nil, stepTitle) | bit(c.Labels != nil, stepLabels) |
		bit(len(c.Attributes) > 0, stepAttributes) | bit(c.Unlisted != nil, stepUnlisted) | bit(c.TTL != nil, stepTTL)
}

func (c *Change) encode(dst []byte) []byte {
	dst = appendOptional(dst, c.Name, appendSized)
	dst = appendOptional(dst, c.Title, appendSized)
	dst = appendOptional(dst, c.Labels, appendTexts)
	if len(c.Attributes) > 0 {
		dst = appendSized(dst, c.Attributes)
	}
	return appendOptional(appendOptional(dst, c.Unlisted, appendBool), c.TTL, appendDuration)
}

func (c *Change) decode(d *decoder, options uint32) {
	c.Name = optional(options&stepName, d.text, "name")
	c.Title = optional(options&stepTitle, d.text, "title")
	if options&stepLabels != 0 {
		c.Labels = new(d.texts("labels", MaxLabels))
	}
	if options&stepAttributes != 0 {
		if c.Attributes = d.sized("attributes"); c.Attributes == nil {
			d.fail(422, "the patch of the attributes is empty; null removes them all")
		}
	}
	c.Unlisted = optional(options&stepUnlisted, d.bool, "unlisted")
	c.TTL = optional(options&stepTTL, d.duration, "ttl_ns")
}

func (t *TimedTurn) encodeTimed(dst []byte) []byte {
	timed := !t.Time.IsZero()
	dst = t.encodeRoot(le.AppendUint32(t.encode(dst), bit(t.Root != nil, turnRoot)|bit(timed, turnTime)))
	if timed {
		dst = le.AppendUint64(dst, uint64(t.Time.UnixMicro()))
	}
	return dst
}

func (t *TimedTurn) decodeTimed(d *decoder) {
	t.decode(d, true)
	options := d.options(turnRoot | turnTime)
	t.decodeRoot(d, options&turnRoot != 0)
	if t.Time = (time.Time{}); options&turnTime != 0 {
		t.Time = time.UnixMicro(int64(d.u64("unix_us")))
	}
}

// Committed answers COMMIT.
//
//	| repeated u8 | count u32 | count × ( Head | version u64 | name bytes | count u32 | count × Placed ) |
type Committed struct {
	Repeated bool // the key was known, and these are the results of its first use
	Steps    []StepResult
}

// A StepResult is a context after a step, and the turns that the step appended.
type StepResult struct {
	Head    Head
	Version uint64
	Name    string
	Turns   []Placed
}

// Deleted reports whether the step has deleted its context. No living one has version 0.
func (r StepResult) Deleted() bool { return r.Version == 0 }

// Encode appends the body to dst.
func (m Committed) Encode(dst []byte) []byte {
	dst = AppendCount(appendBool(dst, m.Repeated), len(m.Steps))
	for _, step := range m.Steps {
		dst = appendSized(le.AppendUint64(step.Head.Encode(dst), step.Version), step.Name)
		dst = appendPlaces(dst, step.Turns)
	}
	return dst
}

// Decode reads the body.
func (m *Committed) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = Committed{Repeated: d.bool("repeated")}
	for range d.count("steps", MaxCommitSteps) {
		m.Steps = append(m.Steps, StepResult{d.head(), d.u64("version"), d.text("name"), d.places(d.count("turns", MaxCommitTurns))})
	}
	return d.err
}
