package transfer_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/turnlog"
)

// cxstore runs the real program, and fails the test unless it exits with code.
// It returns standard output, followed by standard error unless it succeeded.
func cxstore(t *testing.T, code int, stdin []byte, args ...string) string {
	t.Helper()
	return runProgram(t, testenv.Binary(t), code, stdin, args...)
}

func runProgram(t *testing.T, program string, code int, stdin []byte, args ...string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = t.TempDir(), bytes.NewReader(stdin), &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != code {
		t.Fatalf("cxstore %q: %v, want exit code %d\n%.500s%s", args, err, code, &stdout, &stderr)
	}
	if code == 0 {
		return stdout.String()
	}
	return stdout.String() + stderr.String()
}

func get(t *testing.T, url string) (status int, body string) {
	t.Helper()
	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil))(t)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode, string(must(io.ReadAll(response.Body))(t))
}

func TestRepliesSurviveATripFromAFolderToMinIOAndBack(t *testing.T) {
	service := testenv.MinIO(t)
	for seed := range uint64(2) {
		first, last, remote := t.TempDir(), t.TempDir(), fmt.Sprint(service.URL(), "/store-", seed)
		b := must(driver.Open(t.Context(), first))(t)
		fillAtRandom(t, b, seed, 50)

		var saved struct{ Archive string }
		output := cxstore(t, 0, nil, "export", "--bucket", first, "--all", "--json", "--out", service.URL()+"/archives/")
		if err := json.Unmarshal([]byte(output), &saved); err != nil {
			t.Fatal(err)
		}
		cxstore(t, 0, nil, "verify", saved.Archive)
		cxstore(t, 0, nil, "import", "--bucket", remote, saved.Archive)
		cxstore(t, 0, nil, "verify", "--bucket", remote)
		piped := cxstore(t, 0, nil, "export", "--bucket", remote, "--all", "--out", "-")
		cxstore(t, 0, []byte(piped), "import", "--bucket", last, "-")

		content := contentOf(t, b)
		want := replies(t, first, content)
		for _, url := range []string{remote, last} {
			for i, got := range replies(t, url, content) {
				if got != want[i] {
					t.Fatalf("seed %d, %s:\n got %.1500s\nwant %.1500s", seed, url, got, want[i])
				}
			}
		}
	}
}

// replies asks a server for all of content, on both protocols, and then for the next ids.
func replies(t *testing.T, url string, content *archivetest.Content) (lines []string) {
	server := testenv.Serve(t, "--bucket", url)
	defer server.Stop()
	ask := func(format string, args ...any) {
		path := fmt.Sprintf(format, args...)
		status, body := get(t, server.URL+path)
		lines = append(lines, fmt.Sprintln(path, status, body))
	}
	ask("/v1/contexts?limit=10000&include_provenance=1&include_lineage=1")
	ask("/v1/registry/types")
	for i := range content.Bundles {
		ask("/v1/registry/bundles/bundle-%d", i)
	}
	for _, c := range content.Contexts {
		for _, route := range []string{"", "/children?recursive=1", "/forks", "/provenance", "/turns?view=both&limit=10000"} {
			ask("/v1/contexts/%d%s", c.ID, route)
		}
	}
	for _, turn := range content.Turns {
		ask("/v1/turns/%d", turn.ID)
		ask("/v1/turns/%d/fs/sub/file", turn.ID)
	}

	conn := must(client.Dial(t.Context(), server.Addr, client.Options{}))(t)
	defer conn.Close()
	for _, c := range content.Contexts {
		id := client.ContextID(c.ID)
		lines = append(lines, fmt.Sprint(must(conn.Head(t.Context(), id))(t), must(conn.Last(t.Context(), id, 10000))(t)))
	}
	for _, blob := range content.Blobs {
		lines = append(lines, string(must(conn.Blob(t.Context(), client.Hash(blob.Hash())))(t)))
	}
	next := must(conn.Create(t.Context()))(t)
	return append(lines, fmt.Sprint(must(conn.Append(t.Context(), next.Context, client.Content{Type: "next"}))(t)))
}

func TestAFolderFromCXDBAnswersAsCXDBDid(t *testing.T) {
	folder := t.TempDir()
	cxstore(t, 0, nil, "import", "--bucket", folder, testenv.Shared(t, "cxdb-samples/data"))
	if again := cxstore(t, 0, nil, "import", "--bucket", folder, testenv.Shared(t, "cxdb-samples/data")); !strings.Contains(again, "already has") {
		t.Errorf("the second import said %q", again)
	}
	server := testenv.Serve(t, "--bucket", folder)
	for line := range bytes.Lines(must(os.ReadFile(testenv.Shared(t, "cxdb-samples/reads.jsonl")))(t)) {
		var want struct {
			Path     string
			Status   int
			Response any
			Text     string `json:"response_text"`
		}
		if err := json.Unmarshal(line, &want); err != nil {
			t.Fatal(err)
		}
		status, body := get(t, server.URL+want.Path)
		var got any
		switch {
		case status != want.Status, want.Response == nil && body != want.Text:
			t.Errorf("%s: got %d %.300s", want.Path, status, body)
		case want.Response != nil:
			if err := errors.Join(json.Unmarshal([]byte(body), &got), covers(got, want.Response)); err != nil {
				t.Errorf("%s: %v", want.Path, err)
			}
		}
	}
}

// covers compares replies. Extra keys, times and the wording of errors are free.
func covers(got, want any) error {
	switch want := want.(type) {
	case map[string]any:
		object, _ := got.(map[string]any)
		for key, value := range want {
			found, ok := object[key]
			_, isText := value.(string)
			if !ok {
				return fmt.Errorf("%s is missing", key)
			}
			if key == "created_at_unix_ms" || key == "elapsed_ms" || key == "message" || key == "error" && isText {
				continue
			}
			if err := covers(found, value); err != nil {
				return fmt.Errorf("%s: %w", key, err)
			}
		}
		return nil
	case []any:
		if list, ok := got.([]any); ok && len(list) == len(want) {
			var err error
			for i := range want {
				err = errors.Join(err, covers(list[i], want[i]))
			}
			return err
		}
	}
	if !reflect.DeepEqual(got, want) {
		return fmt.Errorf("got %.200v, want %.200v", got, want)
	}
	return nil
}

func TestAnExportDuringWritesCheckpointsAndTrimmingVerifies(t *testing.T) {
	folder, file := t.TempDir(), filepath.Join(t.TempDir(), "live.tar.zst")
	b := must(driver.Open(t.Context(), folder))(t)
	// An export gives up if tables keep going before it has read their contexts,
	// so the delay must be long beside that, also on a starved machine.
	server := testenv.Launch(t, []string{"CXSTORE_TEST_TUNING=checkpoint=50ms,trim=2s"}, "--bucket", folder, "--loose-limit", "4").Ready()
	conn := must(client.Dial(t.Context(), server.Addr, client.Options{}))(t)
	defer conn.Close()

	var writers sync.WaitGroup
	stop := make(chan struct{})
	defer writers.Wait()
	defer close(stop)
	writers.Go(func() {
		head, err := conn.Create(t.Context())
		for n := 0; err == nil; n++ {
			select {
			case <-stop:
				return
			default:
			}
			head, err = conn.Append(t.Context(), head.Context, client.Content{Type: "t", Payload: fmt.Append(nil, n)})
			if err == nil && n%20 == 0 {
				head, err = conn.Fork(t.Context(), head.Turn)
			}
		}
		t.Error(err)
	})

	var everSeen []string
	var turns, exports int
	series := t.TempDir()
	testenv.Eventually(t, "exports while tables are trimmed", func() bool {
		cxstore(t, 0, nil, "export", "--bucket", folder, "--out", file, []string{"--all", "--since=1h"}[exports%2])
		cxstore(t, 0, nil, "verify", file)
		cxstore(t, 0, nil, "verify", "--bucket", folder)
		if output := cxstore(t, 0, nil, "export", "--bucket", folder, "--since", series); exports > 0 && !strings.Contains(output, "as increment") {
			t.Fatalf("the chain did not go on: %s", output)
		}
		cxstore(t, 0, nil, "verify", series)
		content := archivetest.Read(t, archivetest.File(must(os.ReadFile(file))(t)))
		if n := len(content.Turns); n < turns || n > 0 && content.Contexts[len(content.Contexts)-1].Head != turnlog.TurnID(n) {
			t.Fatalf("after %d turns, an export has %d and the contexts %+v", turns, n, content.Contexts)
		}
		turns, exports = len(content.Turns), exports+1

		tables := keys(t, b, "tables/")
		everSeen = slices.Compact(slices.Sorted(slices.Values(append(everSeen, tables...))))
		return exports >= 4 && len(everSeen) >= len(tables)+3
	})
}

// A server that is starved for a second loses the log to the import, and rightly.
// So every import must be right, and one must leave the server its log.
func TestAnImportWritesThroughALiveServer(t *testing.T) {
	testenv.Binary(t) // so that building it is no part of the wait
	testenv.Eventually(t, "an import that does not take over from the server", func() bool {
		folder := t.TempDir()
		server := testenv.Serve(t, "--bucket", folder)
		defer server.Stop()
		conn := must(client.Dial(t.Context(), server.Addr, client.Options{}))(t)
		defer conn.Close()
		must(conn.Append(t.Context(), must(conn.Create(t.Context()))(t).Context, client.Content{Type: "t"}))(t)
		before := must(conn.Status(t.Context()))(t)

		output := cxstore(t, 0, archivetest.Sample().Archive(t), "import", "--bucket", folder, "-")
		if !strings.HasPrefix(output, "context 1 -> 2\ncontext 2 -> 3\n") {
			t.Fatalf("it printed %q", output)
		}
		if turns := must(conn.Last(t.Context(), 3, 10))(t); len(turns) != 2 || turns[0].ID != 2 || turns[1].ID != 7 {
			t.Fatalf("the fork reads %+v", turns)
		}
		return must(conn.Status(t.Context()))(t).Epoch == before.Epoch
	})
}

func TestABrokenArchiveIsRefusedAndLeavesNothing(t *testing.T) {
	whole := archivetest.Sample().Archive(t)
	altered := slices.Clone(whole)
	altered[len(altered)/2] ^= 1
	for _, broken := range [][]byte{nil, whole[:len(whole)/2], whole[:len(whole)-1], altered} {
		folder := t.TempDir()
		cxstore(t, 3, broken, "verify", "-")
		if output := cxstore(t, 3, broken, "import", "--bucket", folder, "-"); !strings.Contains(output, "nothing was imported") {
			t.Errorf("it said %q", output)
		}
		if files := must(os.ReadDir(folder))(t); len(files) > 0 {
			t.Errorf("it left %v", files)
		}
	}
}

func TestVerifyListsDamageAndImportRepairsIt(t *testing.T) {
	folder, sample := t.TempDir(), archivetest.Sample()
	cxstore(t, 0, sample.Archive(t), "import", "--bucket", folder, "-")
	name := sample.Blobs[0].Hash().String()
	key := "blobs/" + name[:2] + "/" + name + ".zst"
	if err := os.Remove(filepath.Join(folder, key)); err != nil {
		t.Fatal(err)
	}
	for want, args := range map[string][]string{
		"damaged: " + key + ": it is missing\n  affects contexts: 1 2\n":                 {"verify"},
		`"damage":[{"object":"` + key + `","problem":"it is missing","contexts":[1,2]}]`: {"verify", "--json"},
		key + " is damaged: it is missing; --skip-damaged exports the rest":              {"export", "--all", "--out", "x.tar.zst"},
	} {
		if output := cxstore(t, 3, nil, append(args, "--bucket", folder)...); !strings.Contains(output, want) {
			t.Errorf("%s printed %q", args, output)
		}
	}
	if output := cxstore(t, 0, sample.Archive(t), "import", "--bucket", folder, "-"); !strings.Contains(output, "Restored 1 ") {
		t.Errorf("import printed %q", output)
	}
	cxstore(t, 0, nil, "verify", "--bucket", folder)
}

func TestMistakesAreExplained(t *testing.T) {
	for _, test := range []struct {
		code       int
		args, want string
	}{
		{2, "export --out x", "say what to export"},
		{2, "export --all", "--out is missing"},
		{2, "export --all --out x 3", "leaves no room"},
		{2, "export --out x first", "an id is a number"},
		{2, "export --out x --since yesterday", "use a time such as"},
		{2, "export --out x --since absent.tar.zst", "an archive that exists"},
		{2, "export --out x --since s3://archives/one.tar.zst 3", "an increment is of the whole store"},
		{2, "export --out x/ --since y/", "adds to that folder"},
		{2, "export --out x --all --full-every 7d", "goes with --since FOLDER"},
		{2, "export --since y/ --full-every -1h", "use an age"},
		{2, "export --since y/ --full-every week", "use an age"},
		{1, "import . .", "either archives, or one folder"},
		{2, "export --out x --query colour=1", "colour"},
		{1, "export --out x --all --bucket nowhere", "nowhere"},
		{2, "import", "SOURCE is missing"},
		{1, "import absent.tar.zst", "absent.tar.zst"},
		{1, "import .", "neither an archive nor a CXDB data folder"},
		{1, "verify --bucket nowhere", "nowhere"},
		{2, "verify --bucket one other.tar.zst", "either --bucket or SOURCE"},
	} {
		if output := cxstore(t, test.code, nil, strings.Fields(test.args)...); !strings.Contains(output, test.want) {
			t.Errorf("%s: got %q, want %q", test.args, output, test.want)
		}
	}
}
