// Package registry holds the types that clients publish, and uses them to turn
// JSON into tagged msgpack and back.
//
// Old payloads must stay readable, so a published version never changes, a tag
// never changes its type, and an enum never changes.
package registry

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
)

// Every frontend holds the whole registry in memory.
const (
	maxBundles   = 10_000
	maxTotalSize = 128 << 20
)

// A Registry is the sum of some bundles. It is immutable, and so safe for
// concurrent use. The zero value is empty.
type Registry struct {
	bundles map[string]*Bundle
	types   map[string][]*Version // in ascending order
	enums   map[string]map[string]string
	last    string
	size    int
}

// A Version is one published version of a type.
type Version struct {
	Type     string
	Number   uint32
	BundleID string // of the bundle that first published it
	Descriptor

	tags  []uint64 // ascending
	names map[string]uint64
}

// Bundle returns the bundle with this id, or nil.
func (r *Registry) Bundle(id string) *Bundle { return r.bundles[id] }

// LastBundleID is the id of the newest bundle, or empty.
func (r *Registry) LastBundleID() string { return r.last }

// Version returns that version of a type, or nil.
func (r *Registry) Version(typ string, number uint32) *Version {
	if i, found := search(r.types[typ], number); found {
		return r.types[typ][i]
	}
	return nil
}

// Latest returns the highest version of a type, or nil.
func (r *Registry) Latest(typ string) *Version {
	if versions := r.types[typ]; len(versions) > 0 {
		return versions[len(versions)-1]
	}
	return nil
}

// Types returns the ids of all types, sorted.
func (r *Registry) Types() []string { return slices.Sorted(maps.Keys(r.types)) }

func search(versions []*Version, number uint32) (index int, found bool) {
	return slices.BinarySearchFunc(versions, number, func(v *Version, n uint32) int { return cmp.Compare(v.Number, n) })
}

// With returns a registry that also holds bundle, or says how they conflict.
func (r *Registry) With(bundle *Bundle) (*Registry, error) {
	if r.bundles[bundle.ID] != nil {
		return nil, fmt.Errorf("bundle %q is already published with other content; give the new one its own bundle_id", bundle.ID)
	}
	next := &Registry{
		bundles: clone(r.bundles), types: clone(r.types), enums: clone(r.enums),
		last: bundle.ID, size: r.size + len(bundle.Body),
	}
	if next.bundles[bundle.ID] = bundle; len(next.bundles) > maxBundles || next.size > maxTotalSize {
		return nil, fmt.Errorf("the registry is full: it holds at most %d bundles and %d MiB", maxBundles, maxTotalSize>>20)
	}
	for id, labels := range bundle.document.Enums {
		if published, ok := next.enums[id]; ok && !maps.Equal(published, labels) {
			return nil, fmt.Errorf("enum %s is already published with other values; give the new one its own name", id)
		}
		next.enums[id] = labels
	}
	for id, typ := range bundle.document.Types {
		if err := next.addType(id, typ.Versions, bundle.ID); err != nil {
			return nil, err
		}
	}
	return next, nil
}

func clone[V any](m map[string]V) map[string]V {
	if m == nil {
		return map[string]V{}
	}
	return maps.Clone(m)
}

// addType changes r, which nobody else has seen yet, and nothing that r shares.
func (r *Registry) addType(id string, descriptors map[uint32]Descriptor, bundleID string) error {
	versions := slices.Clone(r.types[id])
	fields := map[uint64]Field{}
	for _, version := range versions {
		maps.Copy(fields, version.Fields)
	}
	for _, number := range slices.Sorted(maps.Keys(descriptors)) {
		version := newVersion(id, number, bundleID, descriptors[number])
		i, published := search(versions, number)
		if !published {
			if err := r.checkTags(version, fields); err != nil {
				return err
			}
			maps.Copy(fields, version.Fields)
			versions = slices.Insert(versions, i, version)
			continue
		}
		if !maps.Equal(versions[i].Fields, version.Fields) {
			return fmt.Errorf("%s version %d is already published with other fields; publish a new version", id, number)
		}
		if versions[i].Renderer == nil { // a renderer may be added later
			version.BundleID = versions[i].BundleID
			versions[i] = version
		}
	}
	if len(versions) > 0 {
		r.types[id] = versions
	}
	return nil
}

func (r *Registry) checkTags(version *Version, published map[uint64]Field) error {
	for _, tag := range version.tags {
		field := version.Fields[tag]
		if old, ok := published[tag]; ok && (old.Type != field.Type || old.Enum != field.Enum) {
			return fmt.Errorf("tag %d of %s is %s and cannot become %s; use a new tag", tag, version.Type, old.describe(), field.describe())
		}
		if _, ok := r.enums[field.Enum]; field.Enum != "" && !ok {
			return fmt.Errorf("tag %d of %s names the enum %s, which no bundle defines", tag, version.Type, field.Enum)
		}
	}
	return nil
}

func newVersion(typ string, number uint32, bundleID string, descriptor Descriptor) *Version {
	if descriptor.Fields == nil {
		descriptor.Fields = map[uint64]Field{}
	}
	version := &Version{
		Type: typ, Number: number, BundleID: bundleID, Descriptor: descriptor,
		tags: slices.Sorted(maps.Keys(descriptor.Fields)), names: map[string]uint64{},
	}
	for _, tag := range version.tags {
		version.names[descriptor.Fields[tag].Name] = tag
	}
	return version
}
