//go:build unix

package deploytest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

// ports stand in for the 9009, 9010 and 9011 of one container.
type ports struct{ protocol, http, peer string }

func freePorts(t *testing.T) ports {
	t.Helper()
	return ports{freePort(t), freePort(t), freePort(t)}
}

// balance runs HAProxy, with the Compose files' configuration, before two frontends.
func balance(t *testing.T, first, second ports) ports {
	t.Helper()
	front := freePorts(t)
	config := source(t, "localstack/haproxy.cfg")
	for _, change := range [][2]string{
		{"parse-resolv-conf", "nameserver unused " + loopback(front.peer)},
		{"bind :9009", "bind " + loopback(front.protocol)},
		{"bind :9010", "bind " + loopback(front.http)},
		{"frontend-1:9009", loopback(first.protocol)},
		{"frontend-2:9009", loopback(second.protocol)},
		{"frontend-1:9010", loopback(first.http)},
		{"frontend-2:9010", loopback(second.http)},
	} {
		if !strings.Contains(config, change[0]) {
			t.Fatalf("haproxy.cfg no longer has %q", change[0])
		}
		config = strings.Replace(config, change[0], change[1], 1)
	}
	path := filepath.Join(t.TempDir(), "haproxy.cfg")
	check(t, os.WriteFile(path, []byte(config), 0o600))
	awaitReady(testenv.Start(t, nil, testenv.Need(t, "haproxy"), "-db", "-f", path), front.http)
	return front
}
