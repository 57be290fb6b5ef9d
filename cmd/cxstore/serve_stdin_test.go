package main

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

// A child is a server whose three streams are pipes.
type child struct {
	*exec.Cmd
	stdout io.Reader
	pipes  []io.Closer
}

func startChild(t *testing.T, bucket string, env ...string) child {
	t.Helper()
	program := testenv.Binary(t)
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, "serve", "--stop-with-stdin", "--bucket", bucket, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")
	cmd.Env = append(os.Environ(), env...)
	stdin, stdinErr := cmd.StdinPipe()
	stdout, stdoutErr := cmd.StdoutPipe()
	stderr, stderrErr := cmd.StderrPipe()
	if err := errors.Join(stdinErr, stdoutErr, stderrErr, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	return child{cmd, stdout, []io.Closer{stdout, stderr, stdin}}
}

// orphan does to the server what the death of its parent would.
func (c child) orphan(t *testing.T) {
	t.Helper()
	for _, pipe := range c.pipes {
		pipe.Close()
	}
	if err := c.Wait(); err != nil {
		t.Errorf("the server ended with %v", err)
	}
}

func TestServeStopsGracefullyWithItsParent(t *testing.T) {
	folder := t.TempDir()
	server := startChild(t, folder)
	if line, err := bufio.NewReader(server.stdout).ReadString('\n'); !strings.Contains(line, "is serving") {
		t.Fatal(line, err)
	}
	server.orphan(t)
	if manifest, err := os.ReadFile(filepath.Join(folder, "manifest")); !strings.Contains(string(manifest), `"released":true`) {
		t.Errorf("the log was not handed over (%v): %s", err, manifest)
	}
}

func TestServeStopsWithItsParentWhileStarting(t *testing.T) {
	asked, tell := context.WithCancel(t.Context())
	defer tell()
	silent := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		tell()
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	}))
	defer silent.Close()
	server := startChild(t, "minio+"+silent.URL+"/bucket", "MINIO_ACCESS_KEY=test", "MINIO_SECRET_KEY=testtest", "AWS_EC2_METADATA_DISABLED=true")
	testenv.Eventually(t, "a request to the bucket", func() bool { return asked.Err() != nil })
	server.orphan(t)
}
