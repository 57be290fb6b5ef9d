package main

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"io"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

// A shell runs the binary as a user would.
type shell struct {
	t     *testing.T
	env   []string
	stdin string
}

func (s shell) with(stdin string) shell { return shell{s.t, s.env, stdin} }

func (s shell) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(s.t.Context(), testenv.Binary(s.t), args...)
	// The race detector otherwise sleeps for a second at each exit.
	cmd.Env = append(append(os.Environ(), "GORACE=atexit_sleep_ms=0"), s.env...)
	return cmd
}

var timeOfDay = regexp.MustCompile(`  \d{4}-\d\d-\d\d \d\d:\d\d:\d\d`)

// exits checks the exit code, and returns the output without its times.
func (s shell) exits(code int, args ...string) string {
	s.t.Helper()
	cmd := s.command(args...)
	cmd.Stdin = strings.NewReader(s.stdin)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != code {
		s.t.Fatalf("cxstore %q: %v, want exit code %d\n%s", args, err, code, out)
	}
	return timeOfDay.ReplaceAllString(string(out), "")
}

func (s shell) prints(want string, args ...string) {
	s.t.Helper()
	if got := s.exits(0, args...); got != want {
		s.t.Errorf("cxstore %q printed\n%s\nwant\n%s", args, got, want)
	}
}

func (s shell) mentions(code int, want string, args ...string) {
	s.t.Helper()
	if got := s.exits(code, args...); !strings.Contains(got, want) {
		s.t.Errorf("cxstore %q printed\n%s\nwant %q in it", args, got, want)
	}
}

func (s shell) decode(into any, args ...string) {
	s.t.Helper()
	if err := json.Unmarshal([]byte(s.exits(0, args...)), into); err != nil {
		s.t.Fatalf("cxstore %q: %v", args, err)
	}
}

func shellAt(t *testing.T, server *testenv.Server) shell {
	return shell{t: t, env: []string{"CXSTORE_ADDR=" + server.Addr, "CXSTORE_URL=" + server.URL}}
}

func TestAConversationFromAShell(t *testing.T) {
	t.Parallel()
	sh := shellAt(t, testenv.Serve(t))
	sh.with("caf\xe9").mentions(1, "not UTF-8", "append", "new")
	sh.prints("context 1  turn 1  depth 0\n", "append", "new", "What", "is a bucket?", "--title", "Buckets")
	sh.with("A place\nfor objects.\n").prints("context 1  turn 2  depth 1\n", "append", "1", "--role=assistant")
	sh.prints("turn 1  user\n    What is a bucket?\n\nturn 2  assistant\n    A place\n    for objects.\n\n", "log", "1")

	sh.prints("context 2  turn 1  depth 0\n", "fork", "1")
	sh.with(`[{"role": "system", "content": "\u001b[2J"}, {"role": "user", "content": "b"}]`).
		prints("context 2  turn 3  depth 1\ncontext 2  turn 4  depth 2\n", "append", "2", "--input", "json")
	for range 2 {
		sh.prints(`{"context_id":2,"depth":3,"turn_id":5}`+"\n", "append", "2", "--json", "--key", "k", "--input", "json", "--type", "my.Event", `{"n": 9007199254740993}`)
	}
	sh.prints("turn 3  system\n    \\x1b[2J\n\nturn 4  user\n    b\n\nturn 5  my.Event v1\n    {\"n\":9007199254740993}\n\n", "log", "2", "--last", "3")

	sh.mentions(1, "(409)", "append", "2", "--if-head", "4", "late")
	sh.prints("context 2  turn 6  depth 1\n", "append", "2", "--if-head", "5", "--parent", "1", "--", "--not-a-flag")
	sh.with("\xc1\x00").exits(0, "append", "2", "--input", "raw", "--type", "my.Bytes")
	var turn struct {
		Parent  int    `json:"parent_turn_id"`
		Payload []byte `json:"payload_base64"`
	}
	if sh.decode(&turn, "log", "--json", "--last=1", "2"); turn.Parent != 6 || string(turn.Payload) != "\xc1\x00" {
		t.Errorf("the last turn is %+v", turn)
	}
	sh.mentions(1, "(404)", "log", "9")
	sh.mentions(1, "(404)", "fork", "99")
}

func TestTailShowsChunksAsTheyCome(t *testing.T) {
	t.Parallel()
	sh := shellAt(t, testenv.Serve(t))
	sh.exits(0, "append", "new", "old")
	sh.exits(0, "append", "1", "recent")
	all := testenv.Start(t, sh.env, testenv.Binary(t), "tail", "--last", "1")
	one := testenv.Start(t, sh.env, testenv.Binary(t), "tail", "1", "--after", "0", "--json")
	shows := func(p *testenv.Process, want string) {
		t.Helper()
		p.Await("tail to show "+want, func() bool { return strings.Contains(p.Stdout(), want) })
	}
	shows(all, "recent")
	shows(one, `"event":"live"`)

	writer := sh.command("append", "1", "--role", "assistant", "--stream")
	pipe, err := writer.StdinPipe()
	if err == nil {
		err = writer.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, piece := range []string{"first half, ", "second half"} {
		if _, err := io.WriteString(pipe, piece); err != nil {
			t.Fatal(err)
		}
		shows(all, piece)
		shows(one, `"text":"`+piece+`"`)
	}
	if err := errors.Join(pipe.Close(), writer.Wait()); err != nil {
		t.Fatal(err)
	}
	shows(one, `"text":"first half, second half"`)
	shows(all, "as streamed")
	all.Stop()
	want := "context 1  turn 2  user\n    recent\n\ncontext 1  streaming\n    first half, second half\n\ncontext 1  turn 3  assistant\n    (stored as streamed)\n\n"
	if got := timeOfDay.ReplaceAllString(all.Stdout(), ""); got != want {
		t.Errorf("tail printed\n%s\nwant\n%s", got, want)
	}
}

func TestStatusListsTheFrontends(t *testing.T) {
	t.Parallel()
	bucket := t.TempDir()
	testenv.Serve(t, "--bucket", bucket)
	sh := shellAt(t, testenv.Serve(t, "--bucket", bucket))
	var status struct {
		Instance, Sequencer string
		Epoch               int
		Frontends           []struct{ Instance, Role string }
	}
	if sh.decode(&status, "status", "--json"); status.Epoch == 0 || len(status.Frontends) != 2 || status.Instance == status.Sequencer {
		t.Fatalf("a follower reports %+v", status)
	}
	shown := sh.exits(0, "status")
	for _, pattern := range []string{"Sequencer +" + status.Sequencer, status.Sequencer + " +sequencer", status.Instance + " +follower", "Last checkpoint"} {
		if !regexp.MustCompile(pattern).MatchString(shown) {
			t.Errorf("no %q in\n%s", pattern, shown)
		}
	}
}

// loopbackCertificate writes the standard library's test certificate, which is its own authority, and its key.
func loopbackCertificate(t *testing.T) (cert, key string) {
	source := httptest.NewTLSServer(nil)
	defer source.Close()
	keyBytes, err := x509.MarshalPKCS8PrivateKey(source.TLS.Certificates[0].PrivateKey)
	cert, key = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	if err := errors.Join(err,
		os.WriteFile(cert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: source.Certificate().Raw}), 0o600),
		os.WriteFile(key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyBytes}), 0o600),
	); err != nil {
		t.Fatal(err)
	}
	return cert, key
}

func TestCommandsWithTokensAndTLS(t *testing.T) {
	t.Parallel()
	const reader, writer = "reader-0123456789abcdef", "writer-0123456789abcdef"
	cert, key := loopbackCertificate(t)
	server := testenv.Launch(t, []string{"CXSTORE_TOKEN_LIST=read " + reader + "\nwrite " + writer}, "--tls-cert", cert, "--tls-key", key).Ready()
	sh := shellAt(t, server)
	sh.mentions(1, "needs TLS", "status")
	sh.mentions(1, "certificate", "status", "--tls")
	sh.env = append(sh.env, "CXSTORE_CA="+cert)
	sh.mentions(1, "CXSTORE_TOKEN", "status")
	sh.env = append(sh.env, "CXSTORE_TOKEN="+reader)
	sh.mentions(1, "(403)", "append", "new", "a")
	sh.exits(0, "append", "new", "a", "--token", writer)
	sh.prints("turn 1  user\n    a\n\n", "log", "1")
	sh.mentions(0, "append-1 ", "bench", server.Addr, "--workload", "append-1", "--duration", "50ms", "--token", writer)
}

func TestBenchComparesTwoServers(t *testing.T) {
	t.Parallel()
	first, second := testenv.Serve(t), testenv.Serve(t)
	shown := shell{t: t}.exits(0, "bench", first.Addr, second.Addr, "--duration", "100ms", "--conns", "2", "--size", "1KiB", "--in-flight", "2")
	if !regexp.MustCompile(`WORK +` + first.Addr + ` +` + second.Addr + ` +RATIO\n(.+/s, p50 .+/s, p50 .+\n){6}$`).MatchString(shown) {
		t.Errorf("bench printed\n%s", shown)
	}
}

func TestMistakesAreExplained(t *testing.T) {
	t.Parallel()
	sh := shell{t: t, env: []string{"CXSTORE_ADDR=" + testenv.FreeAddr(t)}}
	for line, want := range map[string]string{
		"":                                      "Commands:",
		"lgo":                                   `no command "lgo"`,
		"log":                                   "CONTEXT is missing",
		"log 1 2":                               `unexpected argument "2"`,
		"log one":                               "an id is a number",
		"log 1 --lats 2":                        "no flag --lats",
		"log 1 --last":                          "--last needs a value",
		"log 1 --last -2":                       "0 or more",
		"log 1 --client-cert c":                 "go together",
		"append 1 -5 degrees":                   "goes after --",
		"append hello":                          "or write new",
		"append 1 --role tool x":                "not user, assistant or system",
		"append 1 --type t x":                   "--type needs --input",
		"append new --key k x":                  "cannot go with new",
		"append new --if-head 3 x":              "a new context is empty",
		"append 1 --type-version 2 x":           "needs --type",
		"append 1 --input json --role user":     "only for text",
		"append 1 --input exact-json 1":         "needs --type",
		"log @":                                 "a name follows an @",
		"set 1":                                 "nothing to set",
		"set 1 --attribute user":                "write it as key=value",
		"set 1 --attribute a=\xff":              "not UTF-8",
		"set 1 --attribute a=1 --attribute a=2": "given twice",
		"set 1 --attributes {a:1}":              "takes a JSON object",
		"set 1 --attributes {} --attribute a=1": "cannot go with",
		"rewind 1 --count 1 --to 1":             "either --count or --to",
		"rewind 1 --count 0":                    "--to 0 empties",
		"rm":                                    "give either ids",
		"rm 1 --where id>0":                     "give either ids",
		"rm --yes --where=":                     "--where is empty",
		"redact @demo":                          "a turn's id is a number",
		"redact 1 --type t x":                   "--type needs --input",
		"set 1 --ttl 5":                         "with its unit",
		"ls --prefix a id > 1":                  "cannot go with a query",
		"bench localhost:1 --duration 5":        "with its unit",
		"bench localhost:1 --workload x":        "append-small",
		"bench localhost:1 --size 1":            "the size must be",
		"bench localhost:1 --size plenty":       "use a size",
	} {
		sh.mentions(exitUsage, want, strings.Fields(line)...)
	}
	sh.mentions(exitFailed, "cxstore serve", "log", "1")
	sh.mentions(0, "Commands:", "help", "--help")

	absent := filepath.Join(t.TempDir(), "absent")
	withBucket := shell{t: t, env: []string{"CXSTORE_BUCKET=store"}}
	withBucket.mentions(exitFailed, absent, "verify", absent)
	withBucket.mentions(exitUsage, "either --bucket or SOURCE", "verify", absent, "--bucket", "store")

	shell{t: t, env: []string{"CXSTORE_JSON=maybe"}}.mentions(exitUsage, `CXSTORE_JSON cannot be "maybe"`, "version")
	shell{t: t, env: []string{"CXSTORE_JSON=true"}}.mentions(0, `"version":`, "--version")
	shell{t: t, env: []string{"CXSTORE_JSON=maybe"}}.mentions(0, "cxstore ", "version", "--json=false")
}

func TestEveryCommandAndFlagIsInTheManual(t *testing.T) {
	t.Parallel()
	read := func(pages ...string) (text string) {
		for _, page := range pages {
			data, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", page))
			if err != nil {
				t.Fatal(err)
			}
			text += string(data)
		}
		return text
	}
	index, manual := read("cli.md"), read("cli.md", "configuration.md", "archives.md", "runbook.md")
	flagLine := regexp.MustCompile(`(?m)^  (--[a-z-]+)`)
	for _, cmd := range commands {
		if !strings.Contains(index, "`"+cmd.name) {
			t.Errorf("docs/cli.md does not mention %s", cmd.name)
		}
		help := shell{t: t}.exits(0, "help", cmd.name)
		flags := flagLine.FindAllStringSubmatch(help, -1)
		if len(flags) == 0 || !strings.Contains(help, "Usage: cxstore "+cmd.name) {
			t.Errorf("the help of %s is\n%s", cmd.name, help)
		}
		for _, flag := range flags {
			if !regexp.MustCompile(flag[1] + "[ `]").MatchString(manual) {
				t.Errorf("the manual does not mention %s %s", cmd.name, flag[1])
			}
		}
	}
}
