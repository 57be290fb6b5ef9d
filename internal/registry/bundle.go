package registry

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"

	"github.com/cxstore/cxstore/internal/msgpack"
)

// maxIDLen bounds the id of a bundle.
const maxIDLen = 1024

// A Bundle is a set of type descriptors, published together.
type Bundle struct {
	ID   string
	Body []byte // as published, but in UTF-8 without a byte-order mark

	document document
}

type document struct {
	RegistryVersion uint32 `json:"registry_version"`
	BundleID        string `json:"bundle_id"`
	Types           map[string]struct {
		Versions map[uint32]Descriptor `json:"versions"`
	} `json:"types"`
	Enums map[string]map[string]string `json:"enums"`
}

// A Descriptor gives the fields of one version of a type, by tag.
type Descriptor struct {
	Fields   map[uint64]Field `json:"fields"`
	Renderer *Renderer        `json:"renderer,omitempty"`
}

// A Field gives a tag its name and type.
type Field struct {
	Name     string `json:"name"`
	Type     string `json:"type"`
	Enum     string `json:"enum,omitempty"`
	Ref      string `json:"ref,omitempty"`
	Items    Items  `json:"items,omitzero"`
	Optional bool   `json:"optional,omitempty"`
}

// A Renderer is the module with which CXDB's web UI shows a type.
type Renderer struct {
	URL       string `json:"esm_url"`
	Component string `json:"component,omitempty"`
	Integrity string `json:"integrity,omitempty"`
}

// Items is the type of an array's elements.
type Items struct {
	Type string `json:"type"`
	Ref  string `json:"ref"`
}

// plainItems is Items without its JSON methods.
type plainItems Items

// UnmarshalJSON takes "string", {"type":"ref","ref":"T"} or {"ref":"T"}.
func (i *Items) UnmarshalJSON(text []byte) error {
	if text[0] != '{' {
		return json.Unmarshal(text, &i.Type)
	}
	err := json.Unmarshal(text, (*plainItems)(i))
	if i.Type == "" && i.Ref != "" {
		i.Type = "ref"
	}
	return err
}

// MarshalJSON writes a bare type name where that says all.
func (i Items) MarshalJSON() ([]byte, error) {
	if i.Ref == "" {
		return json.Marshal(i.Type)
	}
	return json.Marshal(plainItems(i))
}

// ParseBundle reads a bundle and checks all that needs no other bundle.
func ParseBundle(body []byte) (*Bundle, error) {
	body, err := msgpack.CleanJSON(body)
	if err != nil {
		return nil, err
	}
	var doc document
	if err := json.Unmarshal(body, &doc); err != nil {
		if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return nil, fmt.Errorf("malformed bundle: unexpected %.80s in %q, near byte %d", mismatch.Value, mismatch.Field, mismatch.Offset)
		}
		return nil, fmt.Errorf("invalid JSON in the bundle: %w", err)
	}
	if err := doc.check(); err != nil {
		return nil, fmt.Errorf("malformed bundle: %w", err)
	}
	return &Bundle{ID: doc.BundleID, Body: body, document: doc}, nil
}

func (d *document) check() error {
	if d.RegistryVersion == 0 {
		return errors.New("registry_version must be 1 or more")
	}
	if d.BundleID == "" || len(d.BundleID) > maxIDLen {
		return fmt.Errorf("bundle_id must have 1 to %d bytes", maxIDLen)
	}
	for id, typ := range d.Types {
		for number, descriptor := range typ.Versions {
			for tag, field := range descriptor.Fields {
				if field.Name == "" || field.Type == "" {
					return fmt.Errorf("tag %d of %s version %d needs a name and a type", tag, id, number)
				}
			}
			if descriptor.Renderer != nil && descriptor.Renderer.URL == "" {
				return fmt.Errorf("the renderer of %s version %d needs an esm_url", id, number)
			}
		}
	}
	return nil
}

// Equal reports whether two bundles say the same, however they are laid out.
func (b *Bundle) Equal(other *Bundle) bool { return reflect.DeepEqual(b.document, other.document) }
