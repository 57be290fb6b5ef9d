package main

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
)

func TestServeTakesCXDBsVariables(t *testing.T) {
	folder, addr := t.TempDir(), testenv.FreeAddr(t)
	env := []string{
		"CXDB_BIND=" + addr, "CXDB_HTTP_BIND=127.0.0.1:0", "CXDB_DATA_DIR=" + folder,
		"CXDB_LOG_LEVEL=debug", "CXDB_TRACE_PROTOCOL=1", "CXDB_MAX_CONNECTIONS=0", "CXSTORE_LOG_FORMAT=json",
	}
	s := (&testenv.Server{Process: testenv.Start(t, env, testenv.Binary(t), "serve")}).Ready()
	c, err := client.Dial(t.Context(), addr, client.Options{})
	if err != nil {
		t.Fatal(err)
	}
	c.Close()
	s.Stop()

	if _, err := os.Stat(filepath.Join(folder, "manifest")); err != nil {
		t.Error(err)
	}
	for line := range strings.Lines(s.Logs()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("not JSON: %s", line)
		}
	}
	if !strings.Contains(s.Logs(), `"type":"HELLO"`) {
		t.Errorf("nothing was traced: %s", s.Logs())
	}
}

func TestServeLeavesCXDBsFolderAlone(t *testing.T) {
	folder := t.TempDir()
	_ = os.Mkdir(filepath.Join(folder, "turns"), 0o700)
	_ = os.WriteFile(filepath.Join(folder, "turns", "turns.log"), nil, 0o600)
	s := testenv.Launch(t, nil, "--bucket", folder)
	if err := s.Wait(); err == nil || !strings.Contains(s.Logs(), "cxstore import") {
		t.Errorf("ended with %v: %s", err, s.Logs())
	}
	if entries, _ := os.ReadDir(folder); len(entries) != 1 {
		t.Errorf("the folder now has %v", entries)
	}
}

func TestServeReloadsOnHangup(t *testing.T) {
	file := filepath.Join(t.TempDir(), "tokens")
	replace := func(text string) { // in one step, since the server also polls the file and could find it empty
		if err := errors.Join(os.WriteFile(file+".new", []byte(text), 0o600), os.Rename(file+".new", file)); err != nil {
			t.Fatal(err)
		}
	}
	replace("read first\n")
	s := testenv.Launch(t, []string{"CXSTORE_TOKEN_LIST=write listed"}, "--tokens", file).Ready()
	replace("read second\n")
	s.Signal(syscall.SIGHUP)
	s.Await("the reload", func() bool { return strings.Contains(s.Logs(), "reloaded the tokens") })
	for token, valid := range map[string]bool{"first": false, "second": true, "listed": true} {
		c, err := client.Dial(t.Context(), s.Addr, client.Options{Token: token})
		if (err == nil) != valid {
			t.Errorf("the token %q gave %v", token, err)
		}
		if err == nil {
			c.Close()
		}
	}
	s.Stop()
}

func TestServeRefusesNonsenseAboutDeleting(t *testing.T) {
	for settings, want := range map[string]string{
		"CXSTORE_RETENTION=30":                            `CXSTORE_RETENTION cannot be "30"`,
		"CXSTORE_RETENTION=-1d":                           `CXSTORE_RETENTION cannot be "-1d"`,
		"CXSTORE_RETENTION=30ms":                          "--retention must be from a second to 100 years",
		"CXSTORE_RETENTION=40000d":                        "--retention must be from a second to 100 years",
		"CXSTORE_ERASE_WITHIN=1ms":                        "--erase-within must be from a second to 100 years",
		"CXSTORE_RETENTION=30d CXSTORE_APPEND_ONLY=true":  "--append-only contradicts --retention",
		"CXSTORE_ERASE_WITHIN=7d CXSTORE_APPEND_ONLY=yes": `CXSTORE_APPEND_ONLY cannot be "yes"`,
	} {
		folder := t.TempDir()
		s := testenv.Launch(t, strings.Fields(settings), "--bucket", folder)
		if err := s.Wait(); err == nil || !strings.Contains(s.Logs(), want) {
			t.Errorf("with %s it ends with %v: %s", settings, err, s.Logs())
		}
		if entries, _ := os.ReadDir(folder); len(entries) > 0 {
			t.Errorf("with %s it left %v", settings, entries)
		}
	}
}
