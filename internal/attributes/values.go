package attributes

import (
	"cmp"
	"iter"
	"math"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// A Kind is a type of value that a query can ask for. Its values are stored.
type Kind byte

// The kinds.
const (
	Text   Kind = 's'
	Number Kind = 'n'
	Flag   Kind = 'b'
)

// A Value is a string, number or boolean. Values that mean the same are equal,
// so 1.0 and 1 have one Text.
type Value struct {
	Kind Kind
	Text string
}

// Values yields each value of stored attributes, after its path: the keys that
// lead to it, joined by dots. The elements of an array have the array's path.
func Values(stored []byte) iter.Seq2[string, Value] {
	return func(yield func(string, Value) bool) {
		if stored != nil {
			walkMembers("", gjson.ParseBytes(stored), yield)
		}
	}
}

func walkMembers(prefix string, object gjson.Result, yield func(string, Value) bool) (more bool) {
	more = true
	object.ForEach(func(key, member gjson.Result) bool {
		more = walk(prefix+key.Str, member, yield)
		return more
	})
	return more
}

func walk(path string, value gjson.Result, yield func(string, Value) bool) bool {
	switch {
	case value.IsObject():
		return walkMembers(path+".", value, yield)
	case value.IsArray():
		for _, element := range value.Array() {
			if !walk(path, element, yield) {
				return false
			}
		}
	case value.Type == gjson.String:
		return yield(path, Value{Text, value.Str})
	default:
		if scalar, ok := ParseBare(value.Raw); ok {
			return yield(path, scalar)
		}
	}
	return true
}

// ParseBare reads a number or a boolean, as JSON writes them.
func ParseBare(text string) (Value, bool) {
	if text == "true" || text == "false" {
		return Value{Flag, text}, true
	}
	if !gjson.Valid(text) || gjson.Parse(text).Type != gjson.Number {
		return Value{}, false
	}
	// Whole numbers keep every digit, since long ones are mostly ids.
	switch n, _ := strconv.ParseFloat(text, 64); {
	case n == 0:
		return Value{Number, "0"}, true
	case !strings.ContainsAny(text, ".eE"), math.IsInf(n, 0):
		return Value{Number, strings.ToLower(text)}, true
	case n == math.Trunc(n):
		return Value{Number, strconv.FormatFloat(n, 'f', -1, 64)}, true
	default:
		return Value{Number, strconv.FormatFloat(n, 'g', -1, 64)}, true
	}
}

// Compare orders two values of one kind: numbers by size, and others by their bytes.
func (v Value) Compare(other Value) int {
	if v.Kind != Number {
		return strings.Compare(v.Text, other.Text)
	}
	a, _ := strconv.ParseFloat(v.Text, 64)
	b, _ := strconv.ParseFloat(other.Text, 64)
	// Numbers that one float stands for are long whole ones, whose digits tell.
	byDigits := cmp.Or(cmp.Compare(len(v.Text), len(other.Text)), strings.Compare(v.Text, other.Text))
	if a < 0 {
		byDigits = -byDigits
	}
	return cmp.Or(cmp.Compare(a, b), byDigits)
}
