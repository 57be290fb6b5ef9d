package client_test

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"iter"
	"math"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/internal/wire/wiretest"
)

// A session makes the calls of a shared case, as a Go program would.
type session struct {
	t      *testing.T
	addr   string
	ctx    context.Context
	client *client.Client
	feed   feed
}

type call struct {
	Call, As, Pick, Token string
	Want, Error           json.RawMessage
	LostReplies           int64 `json:"lost_replies"`
	CutOff                bool  `json:"cut_off"`

	step
	Steps                     []step
	Key                       string `json:"idempotency_key"`
	Turn, Before              client.TurnID
	After                     *client.TurnID
	Replacement               json.RawMessage
	Prefix                    *string
	Where                     string
	PageSize                  int `json:"page_size"`
	Limit, Depth              *int
	Count                     int
	Payloads                  *bool
	Everywhere, Unlisted, Raw bool
}

type step struct {
	Context         json.RawMessage
	IfVersion       *uint64 `json:"if_version"`
	Head            *client.TurnID
	Turns           []json.RawMessage
	Set             members
	Discard, Delete bool
}

type operation struct {
	keys string
	do   func(*session, call) (any, error)
}

const keysOfAnyCall = "call as pick want error token lost_replies cut_off"

var operations = map[string]operation{
	"append":   {"context turns set if_version idempotency_key", (*session).commitOne},
	"set":      {"context set if_version idempotency_key", (*session).set},
	"fork":     {"head set idempotency_key", (*session).commitOne},
	"commit":   {"steps idempotency_key", (*session).commit},
	"delete":   {"context", (*session).delete},
	"redact":   {"turn replacement everywhere", (*session).redact},
	"get":      {"context", (*session).get},
	"contexts": {"prefix where unlisted page_size", (*session).contexts},
	"read":     {"context limit before after depth raw payloads", (*session).read},
	"turns":    {"context raw", (*session).turns},
	"follow":   {"context after", (*session).follow},
	"take":     {"count", (*session).take},
}

func (s *session) perform(o operation, c call) (result any, err error) {
	addr, options := s.addr, client.Options{Token: c.Token, RetryFor: testenv.Patience}
	var lost atomic.Int64
	if c.CutOff {
		options.RetryFor = 50 * time.Millisecond
	}
	if c.CutOff || c.LostReplies > 0 {
		addr = wiretest.Relay(s.t, addr, func(f *wiretest.Frame) wiretest.Verdict {
			if f.Type != wire.TypeHello && (c.CutOff || lost.Add(1) <= c.LostReplies) {
				return wiretest.HangUp
			}
			return wiretest.Pass
		})
	}
	if s.client, err = tryConnect(s.t, addr, options); err != nil {
		return nil, err
	}
	s.ctx = patient(s.t)
	if result, err = o.do(s, c); lost.Load() < c.LostReplies {
		s.t.Errorf("only %d replies were lost", lost.Load())
	}
	return result, err
}

func (s *session) commit(c call) (any, error) {
	var steps []client.Step
	for _, step := range c.Steps {
		steps = append(steps, s.step(step))
	}
	results, err := s.client.CommitWithKey(s.ctx, c.Key, steps...)
	return views(results, resultView), err
}

func (s *session) commitOne(c call) (any, error) {
	results, err := s.client.CommitWithKey(s.ctx, c.Key, s.step(c.step))
	if err != nil {
		return nil, err
	}
	return resultView(results[0]), nil
}

func (s *session) set(c call) (any, error) {
	step := s.step(c.step)
	if step.Name != "" || step.IfVersion != nil || c.Key != "" {
		return s.commitOne(c)
	}
	result, err := s.client.Set(s.ctx, step.Context, step.Set)
	return resultView(result), err
}

func (s *session) delete(c call) (_ any, err error) {
	if id, name := s.target(c.Context); name != "" {
		_, err = s.client.DeleteNamed(s.ctx, name)
	} else {
		err = s.client.Delete(s.ctx, id)
	}
	if errors.Is(err, client.ErrNotFound) {
		return false, nil
	}
	return true, err
}

func (s *session) redact(c call) (any, error) {
	var options []client.RedactOption
	if c.Replacement != nil {
		options = append(options, client.WithReplacement(s.newTurn(c.Replacement).Content))
	}
	if c.Everywhere {
		options = append(options, client.Everywhere())
	}
	return nil, s.client.Redact(s.ctx, c.Turn, options...)
}

func (s *session) get(c call) (any, error) {
	id, name := s.target(c.Context)
	if name != "" {
		info, err := s.client.Lookup(s.ctx, name)
		return contextView(info), err
	}
	info, err := s.client.Describe(s.ctx, id)
	return contextView(info), err
}

func (s *session) contexts(c call) (any, error) {
	listing := client.Listing{Order: client.ByID, Where: c.Where, Unlisted: c.Unlisted, Limit: c.PageSize}
	if c.Prefix != nil {
		if listing.Prefix = *c.Prefix; c.Where == "" {
			listing.Order = client.ByName
		}
	}
	found, err := collect(s.client.Contexts(s.ctx, listing))
	return views(found, contextView), err
}

func (s *session) read(c call) (any, error) {
	id, err := s.id(c.Context)
	if err != nil {
		return nil, err
	}
	var (
		turns   []client.Turn
		options []client.ReadOption
		limit   = *cmp.Or(c.Limit, new(math.MaxInt32))
	)
	if c.Payloads != nil && !*c.Payloads {
		options = append(options, client.WithoutPayloads())
	}
	switch {
	case c.Before != 0:
		turns, err = s.client.Before(s.ctx, c.Before, limit, options...)
	case c.After != nil:
		turns, err = s.client.After(s.ctx, id, *c.After, limit, options...)
	case c.Depth != nil:
		turns, err = s.client.Range(s.ctx, id, *c.Depth, limit, options...)
	default:
		turns, err = s.client.Last(s.ctx, id, limit, options...)
	}
	return views(turns, turnView), err
}

func (s *session) turns(c call) (any, error) {
	id, err := s.id(c.Context)
	if err != nil {
		return nil, err
	}
	turns, err := collect(s.client.History(s.ctx, id, 0))
	return views(turns, turnView), err
}

func (s *session) follow(c call) (any, error) {
	id, err := s.id(c.Context)
	s.feed = subscribe(s.t, s.client, client.Subscription{Context: id, After: *cmp.Or(c.After, new(client.TurnID))})
	return nil, err
}

func (s *session) take(c call) (any, error) {
	var turns []client.Turn
	for len(turns) < c.Count {
		event, err, _ := s.feed.pull()
		if errors.Is(err, client.ErrDeleted) {
			break
		} else if err != nil {
			return nil, err
		}
		if turn, ok := event.(client.Turn); ok {
			turns = append(turns, turn)
		}
	}
	return views(turns, turnView), nil
}

func (s *session) target(given json.RawMessage) (id client.ContextID, name string) {
	if given[0] == '"' {
		return 0, decode[string](s.t, given)
	}
	return decode[client.ContextID](s.t, given), ""
}

func (s *session) id(given json.RawMessage) (client.ContextID, error) {
	id, name := s.target(given)
	if name == "" {
		return id, nil
	}
	info, err := s.client.Lookup(s.ctx, name)
	return info.Context, err
}

func (s *session) step(given step) client.Step {
	step := client.Step{IfVersion: given.IfVersion, Head: given.Head, Discard: given.Discard, Delete: given.Delete}
	if given.Context != nil {
		step.Context, step.Name = s.target(given.Context)
	}
	for _, turn := range given.Turns {
		step.Turns = append(step.Turns, s.newTurn(turn))
	}
	for field, value := range given.Set { // null decodes as the zero value, which removes a field
		switch field {
		case "name":
			step.Set.Name = new(decode[string](s.t, value))
		case "title":
			step.Set.Title = new(decode[string](s.t, value))
		case "labels":
			step.Set.Labels = new(decode[[]string](s.t, value))
		case "attributes":
			step.Set.Attributes = value
		case "unlisted":
			step.Set.Unlisted = new(decode[bool](s.t, value))
		case "ttl_seconds":
			step.Set.TTL = new(time.Duration(decode[int64](s.t, value)) * time.Second)
		default:
			s.t.Fatalf("unknown key %s", field)
		}
	}
	return step
}

func (s *session) newTurn(given json.RawMessage) client.NewTurn {
	if given[0] != '{' {
		return client.NewTurn{Content: client.JSON("message", given)}
	}
	turn := decode[struct {
		Data        json.RawMessage
		JSON, Type  string
		Base64      []byte
		TypeVersion uint32 `json:"type_version"`
		Time        time.Time
	}](s.t, given)
	content := client.JSON(cmp.Or(turn.Type, "message"), append(turn.Data, turn.JSON...))
	if turn.Base64 != nil {
		content = client.Content{Type: content.Type, Payload: turn.Base64}
	}
	content.TypeVersion = cmp.Or(turn.TypeVersion, 1)
	return client.NewTurn{Content: content, Time: turn.Time}
}

func collect[T any](items iter.Seq2[T, error]) (all []T, _ error) {
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}

// A view is a result under the names that the cases use.
type view = map[string]any

func views[T, V any](items []T, viewOf func(T) V) []V {
	all := make([]V, len(items))
	for i, item := range items {
		all[i] = viewOf(item)
	}
	return all
}

func resultView(r client.Result) view {
	return view{
		"context_id": r.Context, "name": orNull(r.Name), "version": r.Version, "head": r.Turn, "length": r.Len(),
		"turn_ids": views(r.Turns, func(h client.Head) client.TurnID { return h.Turn }),
	}
}

func contextView(i client.Info) view {
	if i.Attributes == nil {
		i.Attributes = json.RawMessage("{}")
	}
	return view{
		"id": i.Context, "name": orNull(i.Name), "version": i.Version, "head": i.Turn, "length": i.Len(),
		"title": orNull(i.Title), "labels": append([]string{}, i.Labels...), "attributes": i.Attributes, "unlisted": i.Unlisted,
		"ttl_seconds": orNull(i.TTL.Seconds()), "created": timeView(i.Created), "updated": timeView(i.Active),
	}
}

func turnView(t client.Turn) view {
	v := view{
		"id": t.ID, "parent_id": t.Parent, "depth": t.Depth, "context_id": t.Context, "type": t.Type, "type_version": t.TypeVersion,
		"time": timeView(t.Time), "redacted": t.Redacted, "json": string(t.Payload), "base64": append([]byte{}, t.Payload...),
		"has_data": json.Valid(t.Payload),
	}
	if json.Valid(t.Payload) {
		v["data"] = json.RawMessage(t.Payload)
	}
	return v
}

var (
	kindsByCause = map[error]string{
		client.ErrNotFound: "not_found", client.ErrWrongVersion: "wrong_version", client.ErrNameTaken: "name_taken",
		client.ErrKeyReused: "key_reused", client.ErrHeadMoved: "head_moved", client.ErrNeedsUpgrade: "needs_upgrade",
		client.ErrAlreadyRedacted: "conflict", client.ErrForbidden: "access", client.ErrAppendOnly: "access",
		client.ErrOutcomeUnknown: "unavailable",
	}
	kindsByStatus = map[int]string{400: "invalid", 401: "access", 413: "too_large", 422: "invalid"}
)

// errorView gives every kind that fits, so that an error which passes for two fails its case.
func errorView(err error) view {
	v := view{"message": err.Error(), "step": nil, "version": nil}
	var kinds []string
	for cause, kind := range kindsByCause {
		if errors.Is(err, cause) {
			kinds = append(kinds, kind)
		}
	}
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		v["status"] = refusal.Status
		if refusal.Step != -1 {
			v["step"] = refusal.Step
		}
		if refusal.Version != 0 || errors.Is(err, client.ErrWrongVersion) {
			v["version"] = refusal.Version
		}
		if kind, ok := kindsByStatus[refusal.Status]; ok {
			kinds = append(kinds, kind)
		}
	}
	v["kind"] = strings.Join(kinds, " and ")
	return v
}

func timeView(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

func orNull[T comparable](value T) *T {
	if value == *new(T) {
		return nil
	}
	return &value
}
