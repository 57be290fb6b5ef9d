package indexcheck_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/tools/indexcheck"
	"github.com/cxstore/cxstore/turnlog"
)

// filled returns a closed store, whose contexts are all in tables.
func filled(t *testing.T, commits ...turnlog.Commit) bucket.Bucket {
	b := new(bucket.Memory)
	store, err := turnlog.Open(t.Context(), turnlog.DefaultConfig(b))
	for i := 0; err == nil && i < len(commits); i++ {
		_, err = store.Do(t.Context(), commits[i])
	}
	if err != nil || store.Close(t.Context()) != nil {
		t.Fatal("cannot fill the store: ", err)
	}
	return b
}

// compare checks a store against its own scan, after an edit of that. It returns the findings.
func compare(t *testing.T, b bucket.Bucket, edit func(scan []turnlog.Context)) string {
	reader, err := turnlog.OpenReader(t.Context(), b, 1<<20)
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	var scan []turnlog.Context
	for x, readErr := range reader.View().Contexts(t.Context()) {
		scan, err = append(scan, x), cmp.Or(err, readErr)
	}
	slices.Reverse(scan)
	edit(scan)

	check := indexcheck.New(true)
	defer check.Close()
	for _, x := range scan {
		err = cmp.Or(err, check.Add(x))
	}
	found, compareErr := check.Compare(t.Context(), reader.View())
	if err = cmp.Or(err, compareErr); err != nil {
		t.Fatal(err)
	}
	var lines strings.Builder
	for _, damage := range found {
		fmt.Fprintln(&lines, damage, damage.Contexts)
	}
	return lines.String()
}

func byUser(user string) []byte {
	b := msgpack.AppendMap(msgpack.AppendUint(msgpack.AppendMap(nil, 1), ctxmeta.Provenance.Tag), 1)
	return msgpack.AppendString(msgpack.AppendUint(b, ctxmeta.OnBehalfOf.Tag), user)
}

func TestEachWrongAnswerIsFound(t *testing.T) {
	opening := cas.NewBlob(append(msgpack.AppendUint(msgpack.AppendMap(nil, 1), 30), byUser("ann")...))
	b := filled(t,
		turnlog.Commit{Tag: "red", Steps: []turnlog.Step{{Name: "one", Set: turnlog.Change{Labels: &[]string{"x", "x"}, Attributes: []byte(`{"n":1.0}`)}}}},
		turnlog.Commit{Tag: "red", Steps: []turnlog.Step{{Name: "two", Set: turnlog.Change{Labels: &[]string{"x"}, Unlisted: new(true)}}}},
		turnlog.Commit{Steps: []turnlog.Step{{Turns: []turnlog.NewTurn{{Encoding: turnlog.EncodingMsgpack, Payload: opening}}}}},
	)
	if got := compare(t, b, func([]turnlog.Context) {}); got != "" {
		t.Errorf("a sound store has the findings\n%s", got)
	}
	for want, edit := range map[string]func(scan []turnlog.Context){
		`it lacks "three", the name of context 3 [3]`:                func(s []turnlog.Context) { s[2].Name = "three" },
		`it gives context 2 for "two", the name of context 1 [1 2]`:  func(s []turnlog.Context) { s[0].Name, s[1].Name = "two", "four" },
		`for contexts with a name it counts 2, and a scan finds 1`:   func(s []turnlog.Context) { s[0].Name = "" },
		`it has 2 names, and the contexts have 1`:                    func(s []turnlog.Context) { s[1].Name = "" },
		`newest contexts it lists [3 2 1], and a scan finds [1 3 2]`: func(s []turnlog.Context) { s[0].Active = s[2].Active.Add(time.Second) },
		`tag = "red" it lists [2 1], and a scan finds [1 2]`:         func(s []turnlog.Context) { s[0].Active = s[2].Active.Add(time.Second) },
		`tag = "red" it lists [1], and a scan finds [3 1]`:           func(s []turnlog.Context) { s[2].Tag = "red" },
		`label = "x" it lists [2 1], and a scan finds [1]`:           func(s []turnlog.Context) { s[1].Metadata = nil },
		`label = "x" it lists [1], and a scan finds [2 1]`:           func(s []turnlog.Context) { s[1].Unlisted = false },
		`user = "bob" it lists [], and a scan finds [3]`:             func(s []turnlog.Context) { s[2].Metadata = byUser("bob") },
		`attributes."n" = 1 it lists [1], and a scan finds [3 1]`:    func(s []turnlog.Context) { s[2].Attributes = []byte(`{"n":1}`) },
	} {
		if got := compare(t, b, edit); !strings.Contains(got, want) {
			t.Errorf("got\n%swant %s", got, want)
		}
	}
}

func TestOddValuesAreNoFindings(t *testing.T) {
	long := strings.Repeat("x", 300)
	attributes := `{"":"","a.b":[1,1.0,"1",true],"a":{"b":1e21,"c":-1E400},"q\"\\":"\n\u0000\\n'","long":"` + long + `","big":18446744073709551617}`
	b := filled(t,
		turnlog.Commit{Tag: "caf\xe9\x00", Steps: []turnlog.Step{{Name: "\x00", Set: turnlog.Change{Attributes: []byte(attributes)}}}},
		turnlog.Commit{Tag: long, Steps: []turnlog.Step{{Name: "\x00\x00", Set: turnlog.Change{Labels: &[]string{"", `"`, long}}}}},
	)
	if got := compare(t, b, func([]turnlog.Context) {}); got != "" {
		t.Error(got)
	}
}

func TestALargeStoreIsSampledAndCounted(t *testing.T) {
	many := turnlog.Commit{Tag: "all"}
	for i := range 500 {
		many.Steps = append(many.Steps, turnlog.Step{Set: turnlog.Change{Attributes: fmt.Appendf(nil, `{"own":%d,"shared":%d}`, i, i%100)}})
	}
	b := filled(t, many)
	if got := compare(t, b, func([]turnlog.Context) {}); got != "" {
		t.Error(got)
	}
	// The first page holds only the newest.
	if got := compare(t, b, func(s []turnlog.Context) { s[0].Tag = "" }); !strings.Contains(got, `tag = "all" it counts 500, and a scan finds 499`) {
		t.Errorf("got %s", got)
	}
	allWrong := compare(t, b, func(scan []turnlog.Context) {
		for i := range scan {
			scan[i].Attributes = fmt.Appendf(nil, `{"other":%d}`, i)
		}
	})
	if asked := strings.Count(allWrong, "\n"); asked != 2*32 {
		t.Errorf("it made %d searches for 500 values", asked)
	}
}
