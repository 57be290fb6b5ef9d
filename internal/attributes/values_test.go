package attributes

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
)

func TestValuesHaveTheirPaths(t *testing.T) {
	object := []byte(`{"":0,"a":{"b":"x\u0000\"","c":{}},"d.e":[true,[1.0,null],{"f":"1"}],"g\"":false}`)
	want := []string{" n 0", "a.b s x\x00\"", "d.e b true", "d.e n 1", "d.e.f s 1", `g" b false`}
	for stop := 1; stop <= len(want)+1; stop++ {
		var got []string
		for path, value := range Values(object) {
			if got = append(got, fmt.Sprintf("%s %c %s", path, value.Kind, value.Text)); len(got) == stop {
				break
			}
		}
		if !slices.Equal(got, want[:min(stop, len(want))]) {
			t.Errorf("the first %d are %q", stop, got)
		}
	}
}

// The forms of each number are together, and the numbers rise.
var numbers = [][]string{
	{"-1e400"}, {"-18446744073709551617"}, {"-18446744073709551616"}, {"-10", "-1e1"}, {"-9"}, {"-0.5", "-5E-1"},
	{"0", "-0", "0.0", "0e5"}, {"1e-7", "0.0000001"}, {"1", "1.0", "10e-1"}, {"1.5", "1.50"}, {"9"}, {"100", "1e2", "1E+2"},
	{"9007199254740992"}, {"9007199254740993"}, {"99999999999999999999"}, {"100000000000000000000", "1e20"}, {"1e400"},
}

func TestNumbersCompareByWhatTheyMean(t *testing.T) {
	rank := map[string]int{}
	for i, forms := range numbers {
		for _, form := range forms {
			rank[form] = i
		}
	}
	for a := range rank {
		for b := range rank {
			x, okX := ParseBare(a)
			y, okY := ParseBare(b)
			if want := cmp.Compare(rank[a], rank[b]); !okX || !okY || x.Compare(y) != want || (x == y) != (want == 0) {
				t.Errorf("%s is %+v and %s is %+v, which compare as %d", a, x, b, y, x.Compare(y))
			}
		}
	}
}

func TestOnlyJSONsNumbersAndBooleansAreBare(t *testing.T) {
	for _, text := range []string{"", "null", `"1"`, "[1]", "True", "01", "+1", "1.", ".5", "0x10", "1_000", "NaN", "Inf", "-", "2026-01-31"} {
		if value, ok := ParseBare(text); ok {
			t.Errorf("%q reads as %+v", text, value)
		}
	}
}
