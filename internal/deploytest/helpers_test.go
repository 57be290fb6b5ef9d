//go:build unix

package deploytest

import (
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// source returns a file of the checkout.
func source(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), path))
	check(t, err)
	return string(text)
}

func freePort(t *testing.T) string {
	t.Helper()
	_, port, err := net.SplitHostPort(testenv.FreeAddr(t))
	check(t, err)
	return port
}

func loopback(port string) string { return "127.0.0.1:" + port }

func environ(variables map[string]string) []string {
	var env []string
	for name, value := range variables {
		env = append(env, name+"="+value)
	}
	return env
}

// status returns the status of a GET, or 0 if nothing answers.
func status(port, path string) int {
	web := http.Client{Timeout: testenv.Patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := web.Get("http://" + loopback(port) + path)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}

func awaitReady(p *testenv.Process, port string) {
	p.Await("/readyz on port "+port, func() bool { return status(port, "/readyz") == http.StatusOK })
}

// dial keeps trying, since HAProxy may have no ready frontend during a handover.
func dial(t *testing.T, port, token string) (c *client.Client) {
	t.Helper()
	testenv.Eventually(t, "a frontend on port "+port, func() bool {
		var err error
		if c, err = client.Dial(t.Context(), loopback(port), client.Options{Token: token, RetryFor: testenv.Patience}); err != nil {
			t.Log(err)
		}
		return err == nil
	})
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// write makes a context whose one turn is payload.
func write(t *testing.T, c *client.Client, payload string) client.ContextID {
	t.Helper()
	head, err := c.Create(t.Context())
	check(t, err)
	_, err = c.Append(t.Context(), head.Context, client.Content{Type: "test.Text", Payload: []byte(payload)})
	check(t, err)
	return head.Context
}

func wantPayload(t *testing.T, c *client.Client, id client.ContextID, want string) {
	t.Helper()
	turns, err := c.Last(t.Context(), id, 10)
	check(t, err)
	if len(turns) != 1 || string(turns[0].Payload) != want {
		t.Fatalf("context %d has %d turns; want one, of %.20q", id, len(turns), want)
	}
}
