//go:build unix

package deploytest

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/testenv"
)

// A moto is a server that imitates AWS's APIs, named by its URL.
type moto string

func startMoto(t *testing.T) moto {
	t.Helper()
	port := freePort(t)
	env := []string{"MOTO_EC2_LOAD_DEFAULT_AMIS=false"}
	testenv.Start(t, env, testenv.Need(t, "moto_server"), "--host", "127.0.0.1", "--port", port).AwaitPort(loopback(port))

	forward := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: loopback(port)})
	forward.ErrorLog = log.New(io.Discard, "", 0) // A frontend cancels reads that it no longer needs.
	var conditionalPut sync.Mutex
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Moto cannot list the tags of a scaling target, and the provider cannot be told not to ask.
		if r.Header.Get("X-Amz-Target") == "AnyScaleFrontendService.ListTagsForResource" {
			_, _ = io.WriteString(w, "{}")
			return
		}
		// Moto checks a condition and then writes, so two racing puts can both win.
		if r.Method == http.MethodPut && r.Header.Get("If-Match")+r.Header.Get("If-None-Match") != "" {
			conditionalPut.Lock()
			defer conditionalPut.Unlock()
		}
		forward.ServeHTTP(w, r)
	}))
	t.Cleanup(front.Close)
	return moto(front.URL)
}

// An api is one of AWS's services that speak JSON.
type api struct{ service, target string }

var (
	cloudWatch     = api{"monitoring", "GraniteServiceVersion20100801"}
	ecs            = api{"ecs", "AmazonEC2ContainerServiceV20141113"}
	secretsManager = api{"secretsmanager", "secretsmanager"}
)

// ask calls an action, and decodes its answer into reply.
func (m moto) ask(t *testing.T, of api, action string, input map[string]any, reply any) {
	t.Helper()
	body, err := json.Marshal(input)
	check(t, err)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, string(m), bytes.NewReader(body))
	check(t, err)
	request.Header.Set("Content-Type", "application/x-amz-json-1.1")
	request.Header.Set("X-Amz-Target", of.target+"."+action)
	// Moto finds the service in this header, and checks no signature.
	request.Header.Set("Authorization", "AWS4-HMAC-SHA256 Credential="+testenv.AccessKey+"/20260101/us-east-1/"+of.service+"/aws4_request")
	response, err := http.DefaultClient.Do(request)
	check(t, err)
	defer response.Body.Close()
	body, err = io.ReadAll(response.Body)
	check(t, err)
	if response.StatusCode != http.StatusOK {
		t.Fatalf("%s: %s: %s", action, response.Status, body)
	}
	check(t, json.Unmarshal(body, reply))
}

// A workspace is a copy of the Terraform code, set up so that OpenTofu reaches nothing but moto.
type workspace struct {
	t   *testing.T
	dir string
	env []string
}

// newWorkspace adds to the copy the named folders of testdata/moto.
func newWorkspace(t *testing.T, m moto, providers string, overlays ...string) workspace {
	t.Helper()
	root := t.TempDir()
	// Only the code is copied: a real deployment's state and variables may lie beside it.
	for _, part := range []string{"module", "example"} {
		check(t, os.Mkdir(filepath.Join(root, part), 0o700))
		files, err := os.ReadDir(filepath.Join(testenv.Root(t), "terraform", part))
		check(t, err)
		for _, file := range files {
			if kind := filepath.Ext(file.Name()); kind == ".tf" || kind == ".tftpl" {
				path := filepath.Join(part, file.Name())
				check(t, os.WriteFile(filepath.Join(root, path), []byte(source(t, "terraform/"+path)), 0o600))
			}
		}
	}
	for _, overlay := range overlays {
		check(t, os.CopyFS(root, os.DirFS(filepath.Join("testdata", "moto", overlay))))
	}

	// With a mirror as its only source, init asks no registry.
	config := filepath.Join(root, "tofurc")
	check(t, os.WriteFile(config, []byte("provider_installation {\n  filesystem_mirror { path = \""+providers+"\" }\n}\n"), 0o600))
	return workspace{t, filepath.Join(root, "example"), []string{
		"HOME=" + root, "TF_CLI_CONFIG_FILE=" + config, "TF_CLI_ARGS=-no-color", "TF_INPUT=0",
		"TF_VAR_region=us-east-1", "TF_VAR_image=123456789012.dkr.ecr.us-east-1.amazonaws.com/cxstore:v1",
		"AWS_ACCESS_KEY_ID=" + testenv.AccessKey, "AWS_SECRET_ACCESS_KEY=" + testenv.SecretKey,
		"AWS_EC2_METADATA_DISABLED=true", "AWS_ENDPOINT_URL=" + string(m),
		// S3 Control puts the account before the endpoint's host. With moto as the proxy, no name is looked up.
		"HTTP_PROXY=" + string(m), "HTTPS_PROXY=" + string(m),
	}}
}

// try runs OpenTofu, with no variable from the test's own environment.
func (w workspace) try(args ...string) (string, error) {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(w.t.Context(), 8*time.Minute) // The provider sleeps for minutes of an apply.
	defer cancel()
	cmd := exec.CommandContext(ctx, testenv.Need(w.t, "tofu"), args...)
	cmd.Dir, cmd.Env = w.dir, w.env
	// After an interrupt it stops its providers, and says what it was waiting for.
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(os.Interrupt) }, testenv.Patience
	output, err := cmd.CombinedOutput()
	return string(output), err
}

func (w workspace) tofu(args ...string) string {
	w.t.Helper()
	output, err := w.try(args...)
	if err != nil {
		w.t.Fatalf("tofu %v: %v\n%s", args, err, output)
	}
	return output
}
