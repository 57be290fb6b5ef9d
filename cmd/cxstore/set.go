package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/cmd/cxstore/internal/transcript"
)

const setDetails = `
CONTEXT is an id or @name, and an unknown name is created. What no flag names stays
as it is, and an empty value removes a name, a title or the labels. The changes
come only from the command line, not from variables.

  cxstore set 7 --name demo --title "A first chat"
  cxstore set @demo --label env:dev --label urgent
  cxstore set @demo --attribute user=u7 --remove-attribute draft
  cxstore set @demo --ttl 720h
  cxstore set @demo --attributes '{"usage": {"tokens": 1200}}' --if-version 12`

func runSet(ctx context.Context, cl *commandLine) error {
	cl.details = setDetails
	server, asJSON := cl.remoteFlags(), cl.jsonFlag()
	changes := cl.changeFlags()
	ifVersion := cl.Uint64("if-version", 0, "fail unless the context has this `version`; 0 if it must not exist")
	which, err := cl.parseTarget("CONTEXT")
	if err != nil {
		return err
	}
	var step client.Step
	if step.Set, err = changes.change(cl.typed); err != nil {
		return usageError{err}
	}
	if cl.given("if-version") {
		step.IfVersion = ifVersion
	}
	c, err := server.dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	result, err := which.commit(ctx, c, step)
	if err != nil {
		return err
	}
	if *asJSON {
		return printJSON(transcript.ResultJSON(result))
	}
	_, err = fmt.Println(resultLine(result))
	return err
}

// changeFlags are those that say what set changes.
type changeFlags struct {
	name, title, patch        string
	labels, assigned, removed repeated
	unlisted                  bool
	ttl                       time.Duration
}

func (cl *commandLine) changeFlags() *changeFlags {
	f := new(changeFlags)
	cl.StringVar(&f.name, "name", "", "the context's `name`, which must be free")
	cl.StringVar(&f.title, "title", "", "its `title`")
	cl.Var(&f.labels, "label", "one `label` of those that replace its present ones; repeat it for each")
	cl.Var(&f.assigned, "attribute", "set an attribute to a text, as `key=value`; may be repeated")
	cl.Var(&f.removed, "remove-attribute", "remove the attribute with this `key`; may be repeated")
	cl.StringVar(&f.patch, "attributes", "", "a `JSON` object to merge into the attributes, in which null removes a key; null alone removes all")
	cl.BoolVar(&f.unlisted, "unlisted", false, "leave it out of listings; --unlisted=false lists it again")
	cl.DurationVar(&f.ttl, "ttl", 0, "delete it this `duration` after its last change, such as 720h; 0 keeps it")
	// A variable such as CXSTORE_UNLISTED is meant for another command.
	cl.noVariable("name", "title", "label", "attribute", "remove-attribute", "attributes", "unlisted", "ttl")
	return f
}

func (f *changeFlags) change(typed map[string]bool) (change client.Change, err error) {
	if typed["name"] {
		change.Name = new(bareName(f.name))
	}
	if typed["title"] {
		change.Title = &f.title
	}
	if typed["label"] {
		change.Labels = new(slices.DeleteFunc([]string(f.labels), func(label string) bool { return label == "" }))
	}
	if typed["unlisted"] {
		change.Unlisted = &f.unlisted
	}
	if typed["ttl"] {
		change.TTL = &f.ttl
	}
	switch byKey := typed["attribute"] || typed["remove-attribute"]; {
	case byKey && typed["attributes"]:
		err = errors.New("--attributes cannot go with --attribute or --remove-attribute")
	case byKey:
		change.Attributes, err = attributePatch(f.assigned, f.removed)
	case typed["attributes"]:
		if change.Attributes = []byte(f.patch); !json.Valid(change.Attributes) {
			err = fmt.Errorf(`--attributes cannot be %.40q: it takes a JSON object, such as '{"user": "u7"}'`, f.patch)
		}
	case change.Name == nil && change.Title == nil && change.Labels == nil && change.Unlisted == nil && change.TTL == nil:
		err = errors.New("nothing to set; give --name, --title, --label, --attribute, --unlisted or --ttl")
	}
	return change, err
}

// attributePatch returns the merge patch that makes assignments such as user=u7, and removes keys.
func attributePatch(assigned, removed []string) (json.RawMessage, error) {
	if !utf8.ValidString(strings.Join(slices.Concat(assigned, removed), " ")) { // which Marshal would mend silently
		return nil, errors.New("an attribute is not UTF-8")
	}
	patch := map[string]any{}
	for _, key := range removed {
		patch[key] = nil
	}
	for _, assignment := range assigned {
		key, value, found := strings.Cut(assignment, "=")
		if !found || key == "" {
			return nil, fmt.Errorf("--attribute cannot be %.40q: write it as key=value", assignment)
		}
		if _, twice := patch[key]; twice {
			return nil, fmt.Errorf("the attribute %.40q is given twice", key)
		}
		patch[key] = value
	}
	return json.Marshal(patch)
}

// repeated is the value of a flag that may come several times.
type repeated []string

func (r *repeated) String() string { return strings.Join(*r, ", ") }

func (r *repeated) Set(value string) error {
	*r = append(*r, value)
	return nil
}
