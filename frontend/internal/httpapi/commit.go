package httpapi

import (
	"fmt"
	"strings"
	"time"

	"github.com/cxstore/cxstore/internal/registry"
	"github.com/cxstore/cxstore/turnlog"
	"github.com/tidwall/gjson"
)

var (
	stepKeys   = []string{"context", "if_version", "head", "discard", "turns", "set", "delete"}
	turnKeys   = []string{"type_id", "type_version", "time", "json", "data", "payload_base64"}
	changeKeys = []string{"name", "title", "labels", "attributes", "unlisted", "ttl_seconds"}
)

func (a *api) commit(x *exchange) error {
	body, err := x.object(maxAppendBody, "idempotency_key", "steps")
	if err != nil {
		return err
	}
	types, err := a.currentTypes(x)
	if err != nil {
		return err
	}
	write, err := newCommit(body.strict(), types.Registry)
	if err != nil {
		return err
	}
	write.Tag = x.clientTag()
	result, err := a.Store.Do(x.ctx, write)
	if err != nil {
		return err
	}

	out := x.out
	out.open("{")
	out.key("results").open("[")
	for i, step := range result.Steps {
		out.next().open("{")
		writeHead(out, step.Head)
		out.key("name").textOrNull(step.Name)
		out.key("version").number(step.Version)
		writeAllPlaced(out, step.Turns)
		if step.Deleted {
			out.key("deleted").flag(true)
		}
		writeWarnings(out, write.Steps[i].Turns)
		out.close("}")
	}
	out.close("]}")
	return nil
}

func newCommit(body *object, types *registry.Registry) (turnlog.Commit, error) {
	body.require("steps")
	write := turnlog.Commit{Key: []byte(body.text("idempotency_key"))}
	steps, count := body.elements("steps", turnlog.MaxCommitSteps)
	if count > turnlog.MaxCommitSteps {
		body.fail(tooLarge("the commit has %d steps; the limit is %d", count, turnlog.MaxCommitSteps))
	}
	room := turnlog.MaxCommitTurns
	for i := 0; i < len(steps) && body.err == nil; i++ {
		step, err := newStep(body.open(steps[i], stepKeys...).strict(), types, room)
		if err != nil {
			body.fail(&turnlog.StepError{Step: i, Err: err})
		}
		write.Steps, room = append(write.Steps, step), room-len(step.Turns)
	}
	return write, body.err
}

// newStep takes no more turns than the commit has room for.
func newStep(body *object, types *registry.Registry, room int) (turnlog.Step, error) {
	t := stepTarget(body)
	step := turnlog.Step{Context: t.id, Name: t.name, IfVersion: ifVersion(body), Discard: body.flag("discard"), Delete: body.flag("delete")}
	if body.has("head") {
		step.Head = new(turnlog.TurnID(body.uint("head", 64)))
	}
	turns, count := body.elements("turns", room)
	if count > room {
		body.fail(tooLarge("the commit has more than its limit of %d turns", turnlog.MaxCommitTurns))
	}
	for i := 0; i < len(turns) && body.err == nil; i++ {
		turn, err := newStrictTurn(body, turns[i], types)
		if step.Turns = append(step.Turns, turn); err != nil {
			body.fail(fmt.Errorf("turns[%d]: %w", i, err))
		}
	}
	step.Set = setOf(body)
	return step, body.err
}

// newStrictTurn reads a value of body as one of a commit's turns.
func newStrictTurn(body *object, value gjson.Result, types *registry.Registry) (turnlog.NewTurn, error) {
	members := body.open(value, turnKeys...).strict()
	turn := newTurn(members, types, "json, data or payload_base64")
	turn.Time = turnTime(members)
	return turn, members.err
}

func stepTarget(body *object) target {
	if !body.has("context") {
		return target{}
	}
	text := body.members["context"].Raw
	if body.members["context"].Type == gjson.String {
		text = body.text("context")
	}
	t, ok := parseTarget(text)
	if !ok {
		body.reject("context must be %s, not %.80q", wantedTarget, text)
	}
	body.fail(t.notNew())
	return t
}

// notNew refuses the id 0, which a step would take for a new context.
func (t target) notNew() error {
	if t == (target{}) {
		return fmt.Errorf("%w: 0", turnlog.ErrNoContext)
	}
	return nil
}

func ifVersion(body *object) *uint64 {
	if !body.has("if_version") {
		return nil
	}
	return new(body.uint("if_version", 64))
}

func turnTime(turn *object) time.Time {
	if !turn.has("time") {
		return time.Time{}
	}
	text := turn.text("time")
	// Python and SQL write a space for the T, and strftime leaves out the zone's colon.
	spelled := strings.Replace(strings.ToUpper(text), " ", "T", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07"} {
		if at, err := time.Parse(layout, spelled); err == nil && !at.IsZero() {
			return at
		}
	}
	turn.reject("time must be RFC 3339 with a zone, such as 2026-01-31T09:00:00Z, not %.80q", text)
	return time.Time{}
}

// setOf reads the member "set".
func setOf(body *object) turnlog.Change {
	if !body.has("set") {
		return turnlog.Change{}
	}
	set := body.open(body.members["set"], changeKeys...).strict()
	change := newChange(set)
	if set.err != nil {
		body.fail(fmt.Errorf("set: %w", set.err))
	}
	return change
}

// newChange takes a null to remove a field.
func newChange(set *object) (change turnlog.Change) {
	if set.present("name") {
		if change.Name = new(set.text("name")); *change.Name == "" && set.has("name") {
			set.reject("name must not be empty; null removes it")
		}
	}
	if set.present("title") {
		change.Title = new(set.text("title"))
	}
	if set.present("labels") {
		change.Labels = new(set.texts("labels"))
	}
	if set.present("attributes") {
		change.Attributes = set.raw("attributes")
	}
	if set.present("unlisted") {
		change.Unlisted = new(set.flag("unlisted"))
	}
	if set.present("ttl_seconds") {
		change.TTL = new(timeToLive(set))
	}
	return change
}

// timeToLive refuses 0, which some would write for "never" and others for "now".
func timeToLive(set *object) time.Duration {
	const least, most = uint64(turnlog.MinTTL / time.Second), uint64(turnlog.MaxTTL / time.Second)
	seconds, ok := set.wholeNumber("ttl_seconds", 64)
	if set.has("ttl_seconds") && (!ok || seconds < least || seconds > most) {
		set.reject("ttl_seconds must be a whole number from %d to %d; null removes it", least, most)
	}
	return time.Duration(seconds) * time.Second
}
