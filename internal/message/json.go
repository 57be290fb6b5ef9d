package message

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tidwall/gjson"
)

// maxMembers bounds the objects and lists that are taken apart. A larger one stays JSON.
const maxMembers = 10_000

type value = gjson.Result

// An object is nil for any other value. A key that it lacks reads as null, and
// the Str of anything but a string is empty.
type object map[string]value

func parseObject(payload []byte) object { return objectOf(gjson.ParseBytes(payload)) }

func objectOf(v value) object {
	if !v.IsObject() {
		return nil
	}
	fields := object{}
	for key, member := range v.ForEach {
		if fields[key.Str] = member; len(fields) > maxMembers {
			return nil
		}
	}
	return fields
}

// listOf returns the elements of a list, nothing for null, and any other value alone.
func listOf(v value) (elements []value) {
	if isNull(v) {
		return nil
	}
	if !v.IsArray() {
		return []value{v}
	}
	for _, element := range v.ForEach {
		if elements = append(elements, element); len(elements) > maxMembers {
			return []value{v}
		}
	}
	return elements
}

func isNull(v value) bool { return v.Type == gjson.Null }
func isText(v value) bool { return v.Type == gjson.String }
func isTrue(v value) bool { return v.Type == gjson.True }

// written returns a value as a tool is given it, or gives it back: a text, or else JSON.
func written(v value) string {
	if isText(v) || isNull(v) {
		return v.Str
	}
	return v.Raw
}

// first returns the first of these members that is not null.
func (o object) first(keys ...string) value {
	for _, key := range keys {
		if !isNull(o[key]) {
			return o[key]
		}
	}
	return value{}
}

// take is like first, and removes that member, so that it is not among the rest.
func (o object) take(keys ...string) value {
	for _, key := range keys {
		if v := o[key]; !isNull(v) {
			delete(o, key)
			return v
		}
	}
	return value{}
}

// takeText takes a member only if it is a text.
func (o object) takeText(keys ...string) string {
	for _, key := range keys {
		if isText(o[key]) {
			return o.take(key).Str
		}
	}
	return ""
}

// rest returns the members that have not been taken, in the order in which they were written.
func (o object) rest(withNulls bool) (members []Member) {
	byPlace := func(a, b string) int { return cmp.Compare(o[a].Index, o[b].Index) }
	for _, key := range slices.SortedFunc(maps.Keys(o), byPlace) {
		if withNulls || !isNull(o[key]) {
			members = append(members, Member{key, o[key].Raw})
		}
	}
	return members
}

// partsOf reads each element of a list. What read does not know is kept as JSON.
func partsOf(list value, read func(object) (Part, bool)) (parts []Part) {
	for _, element := range listOf(list) {
		if isText(element) {
			parts = append(parts, Part{Kind: Text, Text: element.Str})
		} else if part, ok := read(objectOf(element)); ok {
			parts = append(parts, part)
		} else {
			parts = append(parts, Part{Kind: Other, Text: element.Raw})
		}
	}
	return slices.DeleteFunc(parts, func(part Part) bool { return part.Kind == Text && part.Text == "" })
}

func textValue(text string) value { return value{Type: gjson.String, Str: text} }

// textPart makes a part of a value only if that is a text.
func textPart(kind Kind, v value) (Part, bool) { return Part{Kind: kind, Text: v.Str}, isText(v) }
