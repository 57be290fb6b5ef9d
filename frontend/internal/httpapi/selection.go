package httpapi

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cxstore/cxstore/turnlog"
)

const (
	maxSelectedTypes = 64
	maxDepthRanges   = 2000
	maxDepthTurns    = 10_000
	maxWaitSeconds   = 60
)

// A selection is the turns of a context that a request asks for.
type selection struct {
	before, only, after turnlog.TurnID
	forward             bool // after was given, though it be 0
	limit               int
	types               []string // none admits all
	depths              []depthRange
	wait                time.Duration
}

// A depthRange includes both its ends.
type depthRange struct{ first, last int }

func (r depthRange) len() int { return r.last - r.first + 1 }

func (p *params) selection() (selection, error) {
	s := selection{
		before: turnlog.TurnID(p.id("before_turn_id")), only: turnlog.TurnID(p.id("turn_id")), after: turnlog.TurnID(p.id("after_turn_id")),
		forward: p.text("after_turn_id") != "", limit: p.count("limit", 64),
		types: p.types(), depths: p.depths(), wait: p.wait(),
	}
	switch {
	case p.err != nil:
		return s, p.err
	case s.before != 0 && s.only != 0 || s.forward && max(s.before, s.only) != 0:
		return s, invalid("give only one of turn_id, before_turn_id and after_turn_id")
	case s.depths != nil && (s.forward || max(s.before, s.only) != 0 || s.types != nil):
		return s, invalid("depths cannot go with turn_id, before_turn_id, after_turn_id or type_id")
	case s.types != nil && s.only != 0:
		return s, invalid("type_id cannot go with turn_id")
	case s.wait != 0 && !s.forward:
		return s, invalid("wait needs after_turn_id, which may be 0")
	}
	return s, nil
}

func (p *params) types() (types []string) {
	for _, id := range p.query["type_id"] {
		if id != "" {
			types = append(types, id)
		}
	}
	if len(types) > maxSelectedTypes && p.err == nil {
		p.err = invalid("type_id comes %d times, and the limit is %d", len(types), maxSelectedTypes)
	}
	return types
}

func (p *params) wait() time.Duration {
	if p.text("wait") == "" {
		return 0
	}
	seconds, err := strconv.ParseUint(p.text("wait"), 10, 8)
	if err != nil || seconds > maxWaitSeconds {
		p.reject("wait", p.text("wait"), fmt.Sprintf("a whole number of seconds up to %d", maxWaitSeconds))
	}
	return time.Duration(seconds) * time.Second
}

func (p *params) depths() []depthRange {
	if p.err != nil || !p.given("depths") {
		return nil
	}
	var ranges []depthRange
	if len(p.query["depths"]) > 1 {
		p.err = invalid("depths comes twice; join them with a comma")
	} else {
		ranges, p.err = parseDepths(p.text("depths"))
	}
	return ranges
}

// parseDepths reads a list such as 0-9,12. An empty one is refused: to ignore it
// would answer with turns that the client takes for those it asked for.
func parseDepths(text string) (ranges []depthRange, _ error) {
	turns := 0
	for entry := range strings.SplitSeq(text, ",") {
		r, ok := parseDepthRange(entry)
		switch {
		case !ok:
			return nil, invalid("depths must be depths and ranges, such as 0-9,12, and %.40q is neither", entry)
		case r.last < r.first || len(ranges) > 0 && r.first <= ranges[len(ranges)-1].last:
			return nil, invalid("depths must ascend, and %s does not", entry)
		case len(ranges) == maxDepthRanges || r.last-r.first >= maxDepthTurns-turns:
			return nil, invalid("depths may have up to %d entries, for up to %d turns; split the request", maxDepthRanges, maxDepthTurns)
		}
		ranges, turns = append(ranges, r), turns+r.len()
	}
	return ranges, nil
}

func parseDepthRange(entry string) (_ depthRange, ok bool) {
	from, to, isRange := strings.Cut(entry, "-")
	if !isRange {
		to = from
	}
	first, firstErr := strconv.ParseUint(from, 10, 32)
	last, lastErr := strconv.ParseUint(to, 10, 32)
	return depthRange{int(first), int(last)}, firstErr == nil && lastErr == nil
}

// admits reports whether a turn is of a selected type.
func (s *selection) admits(turn *turnlog.Turn) bool { return slices.Contains(s.types, turn.Type) }
