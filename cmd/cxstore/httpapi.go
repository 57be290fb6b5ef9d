package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"syscall"
	"time"
)

func (cl *commandLine) urlFlag() *string {
	return cl.String("url", "127.0.0.1:9010", "the server's HTTP port, as a `URL` or host:port")
}

// getJSON asks the HTTP API at base, and decodes its reply into result.
func (a *access) getJSON(ctx context.Context, base, path string, result any) error {
	config, err := a.tlsConfig()
	if err != nil {
		return err
	}
	if !strings.Contains(base, "://") {
		scheme := "http://"
		if config != nil {
			scheme = "https://"
		}
		base = scheme + base
	} else if config != nil && !strings.HasPrefix(base, "https://") {
		return usageErrorf("a flag asks for TLS, so --url must start with https://")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimRight(base, "/")+path, nil)
	if err != nil {
		return usageErrorf("--url cannot be %q: %w", base, errors.Unwrap(err))
	}
	if a.token != "" {
		request.Header.Set("Authorization", "Bearer "+a.token)
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config, ResponseHeaderTimeout: 2 * time.Minute}
	defer transport.CloseIdleConnections()
	response, err := (&http.Client{Transport: transport}).Do(request)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("%w\nStart a server with 'cxstore serve', or name its HTTP port with --url", errors.Unwrap(err))
	} else if err != nil {
		return fmt.Errorf("ask %s, which must be the HTTP port: %w", request.URL.Host, errors.Unwrap(err))
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return httpRefusal(response)
	}
	if err := json.NewDecoder(response.Body).Decode(result); err != nil {
		return fmt.Errorf("read the server's reply: %w", err)
	}
	return nil
}

func httpRefusal(response *http.Response) error {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10)) // the status is enough to go on
	var query struct {
		Error    string
		Position struct{ Line, Column int }
	}
	if json.Unmarshal(body, &query) == nil && query.Position.Line > 0 {
		return usageErrorf("%s (line %d, column %d of the query)", query.Error, query.Position.Line, query.Position.Column)
	}
	var general struct{ Error struct{ Message string } }
	if json.Unmarshal(body, &general) != nil || general.Error.Message == "" {
		return fmt.Errorf("the server answered %s: %.200s", response.Status, body)
	}
	if response.StatusCode == http.StatusUnauthorized {
		return fmt.Errorf("%s\n%s", general.Error.Message, tokenHint)
	}
	return errors.New(general.Error.Message)
}
