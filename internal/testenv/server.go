package testenv

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
)

var servingLine = regexp.MustCompile(`cxstore is serving .*: protocol (\S+), viewer (\S+)\n`)

// A Server is a process of "cxstore serve".
type Server struct {
	*Process

	Addr string // of the binary protocol, as host:port
	URL  string // of the HTTP API, with no slash at the end
}

// Serve starts "cxstore serve" with args, and waits until it is ready. Unless
// args say otherwise, it listens on free loopback ports and has a new folder
// for a bucket.
func Serve(t testing.TB, args ...string) *Server {
	t.Helper()
	return Launch(t, nil, args...).Ready()
}

// Launch is like [Serve], but adds env to the environment and does not wait.
func Launch(t testing.TB, env []string, args ...string) *Server {
	t.Helper()
	return LaunchProgram(t, env, Binary(t), args...)
}

// LaunchProgram is like [Launch], for another build of cxstore.
func LaunchProgram(t testing.TB, env []string, program string, args ...string) *Server {
	t.Helper()
	args = append([]string{"serve", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"}, args...)
	return &Server{Process: Start(t, env, program, args...)}
}

// Ready waits until the server can serve, and fills in its addresses.
func (s *Server) Ready() *Server {
	s.t.Helper()
	s.Await("cxstore to listen", func() bool { return servingLine.MatchString(s.Stdout()) })
	match := servingLine.FindStringSubmatch(s.Stdout())
	s.Addr, s.URL = match[1], strings.TrimSuffix(match[2], "/")
	if strings.HasPrefix(s.URL, "http://") { // only the test knows the certificate of any other
		s.Await("cxstore to be ready", func() bool { return answersOK(s.URL + "/readyz") })
	}
	return s
}

func answersOK(url string) bool {
	client := http.Client{Timeout: Patience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get(url)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK
}
