package apitest

import (
	"go/types"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	"github.com/cxstore/cxstore/internal/testenv"
)

func TestNoReleasedNameHasChanged(t *testing.T) {
	released := testenv.ReleaseSource(t, testenv.FirstRelease)
	for _, change := range incompatible(t, released, testenv.Root(t)) {
		t.Error(change)
	}
}

func incompatible(t *testing.T, oldDir, newDir string) (changes []string) {
	for _, change := range apidiff.ModuleChanges(load(t, oldDir), load(t, newDir)).Changes {
		if change.Compatible {
			t.Log(change.Message)
		} else {
			changes = append(changes, change.Message)
		}
	}
	slices.Sort(changes)
	return changes
}

// load returns the packages of a module that other modules can import.
func load(t *testing.T, dir string) *apidiff.Module {
	all, err := packages.Load(&packages.Config{Dir: dir, Mode: packages.LoadTypes | packages.NeedModule}, "./...")
	if err != nil || len(all) == 0 || packages.PrintErrors(all) > 0 {
		t.Fatalf("cannot load the packages in %s: %v", dir, err)
	}
	module := &apidiff.Module{Path: all[0].Module.Path}
	public := make(map[string]*types.Package)
	for _, p := range all {
		if p.Name != "main" && !strings.Contains(p.PkgPath+"/", "/internal/") {
			public[p.PkgPath], module.Packages = p.Types, append(module.Packages, p.Types)
		}
	}
	for _, p := range all {
		if owner, _, internal := strings.Cut(p.PkgPath, "/internal/"); internal && public[owner] != nil {
			adoptTypes(public[owner], p.Types)
		}
	}
	return module
}

// adoptTypes treats an internal package's types as its owner's, which they are to
// every user. Left alone, apidiff calls it a break when a type moves behind an
// alias, and so never compares its fields and methods.
func adoptTypes(owner, internal *types.Package) {
	for _, name := range internal.Scope().Names() {
		object, ok := internal.Scope().Lookup(name).(*types.TypeName)
		if !ok || object.IsAlias() {
			continue
		}
		named := object.Type().(*types.Named)
		methods := named.Methods()
		if contract, ok := named.Underlying().(*types.Interface); ok {
			methods = contract.ExplicitMethods()
		}
		for method := range methods { // an unexported one counts only in its type's package
			*method = *types.NewFunc(method.Pos(), owner, method.Name(), method.Signature())
		}
		*object = *types.NewTypeName(object.Pos(), owner, name, named)
	}
}

// TestTheComparisonSeesBehindAliases keeps the judge of the other test honest.
func TestTheComparisonSeesBehindAliases(t *testing.T) {
	const definitions = `
		type ID uint64
		type Turn struct{ ID ID; Depth uint32 }
		func (Turn) Parent() ID { panic(0) }
		type Write interface{ write() }
		func (Turn) write() {}`
	released := writeModule(t, map[string]string{"api.go": "package api\n" + definitions})
	for _, test := range []struct{ from, to, want string }{
		{"", "", ""},
		{"Depth uint32", "Depth uint32; Added bool", ""},
		{"Depth uint32", "Depth uint64", "Turn.Depth: changed from uint32 to uint64"},
		{"Parent()", "Mother()", "Turn.Parent: removed"},
		{"(Turn) write", "(Turn) other", "Turn: no longer implements Write"},
		{"ID uint64", "ID string", "ID: changed from uint64 to string"},
	} {
		moved := strings.Replace(definitions, test.from, test.to, 1)
		later := writeModule(t, map[string]string{
			"api.go":                  "package api\nimport \"example/internal/model\"\ntype (ID = model.ID; Turn = model.Turn; Write = model.Write)",
			"internal/model/model.go": "package model\n" + moved,
		})
		if got := strings.Join(incompatible(t, released, later), "\n"); got != test.want {
			t.Errorf("with %q for %q: got %q, want %q", test.to, test.from, got, test.want)
		}
	}
}

func writeModule(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	files["go.mod"] = "module example\ngo 1.26\n"
	for name, content := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}
