package httpapi

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

// TestManualExamples runs the manual's commands in order. In the output shown
// there, … stands for any text and line breaks are free.
func TestManualExamples(t *testing.T) {
	t.Parallel()
	testenv.Need(t, "curl")
	read := func(page string) string {
		return string(must(os.ReadFile(filepath.Join(testenv.Root(t), "docs", page))))
	}
	manual := read("http-api.md")
	runExamples(newSite(t), manual)
	runExamples(newSite(t), read("commits.md"))
	for _, route := range Routes() {
		if path, _, _ := strings.Cut(route.Pattern, "/{"); !strings.Contains(manual, path) {
			t.Errorf("the manual does not mention %s", route.Pattern)
		}
	}
}

func runExamples(s site, manual string) {
	t := s.t
	unwrap := regexp.MustCompile(`\n *`)
	ran := 0
	for _, block := range regexp.MustCompile("(?s)```console(\n.*?)```").FindAllStringSubmatch(manual, -1) {
		for _, example := range strings.Split(block[1], "\n$ ")[1:] {
			command, shown := splitExample(example)
			pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(unwrap.ReplaceAllString(shown, "")), anything, ".*") + "$"
			var output []byte
			var err error
			testenv.Eventually(t, "curl to get a reply within its --max-time", func() bool {
				const timedOut = 28
				shell := exec.CommandContext(t.Context(), "sh", "-c", strings.ReplaceAll(command, "http://127.0.0.1:9010", s.URL))
				shell.Env = append(os.Environ(), "no_proxy=*")
				output, err = shell.Output()
				return len(output) > 0 || shell.ProcessState.ExitCode() != timedOut
			})
			if !regexp.MustCompile(pattern).Match(unwrap.ReplaceAll(output, nil)) {
				t.Errorf("%s\nprinted (error %v)\n%s\nbut the manual shows\n%s", command, err, output, shown)
			}
			ran++
		}
	}
	if want := strings.Count(manual, "$ curl"); ran == 0 || ran != want {
		t.Errorf("ran %d examples of %d", ran, want)
	}
}

// splitExample ends the command at the first line break outside single quotes.
func splitExample(example string) (command, output string) {
	for line := range strings.Lines(example) {
		if command += line; strings.Count(command, "'")%2 == 0 {
			break
		}
	}
	return command, example[len(command):]
}
