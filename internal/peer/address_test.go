package peer

import (
	"net/netip"
	"strings"
	"testing"
)

func TestPublishedAddress(t *testing.T) {
	bound := netip.MustParseAddrPort("127.0.0.1:9011")
	for advertise, want := range map[string]string{
		"":             "127.0.0.1:9011",
		"frontend-1":   "frontend-1:9011",
		"a.example:80": "a.example:80",
		"10.0.0.7":     "10.0.0.7:9011",
		"fd00::7":      "[fd00::7]:9011",
		"[fd00::7]":    "[fd00::7]:9011",
		"[fd00::7]:80": "[fd00::7]:80",
	} {
		if got, err := publishedAddress(bound, advertise); got != want || err != nil {
			t.Errorf("advertising %q: got %q, %v; want %q", advertise, got, err, want)
		}
	}
	for _, advertise := range []string{
		":80", "9011", "10.0.0", "0.0.0.0", "[::]:80", "host:", "host:0", "host:65536", "host:http",
		"tcp://host", "tcp://host:80", "two words", "[fd00::7", strings.Repeat("a", 254),
	} {
		if got, err := publishedAddress(bound, advertise); err == nil || !strings.Contains(err.Error(), advertise) {
			t.Errorf("advertising %q: got %q, %v; want an error that quotes it", advertise, got, err)
		}
	}
}

func TestWildcardIsNeverPublished(t *testing.T) {
	for _, bound := range []string{"0.0.0.0:9011", "[::]:9011", "[::ffff:0.0.0.0]:9011"} {
		got := netip.MustParseAddrPort(must(publishedAddress(netip.MustParseAddrPort(bound), ""))(t))
		if got.Addr().Unmap().IsUnspecified() || got.Port() != 9011 {
			t.Errorf("bound to %s, published %s", bound, got)
		}
	}
}

func TestMostReachable(t *testing.T) {
	for addresses, want := range map[string]string{
		"":                              "127.0.0.1",
		"fe80::1":                       "127.0.0.1",
		"169.254.172.2 10.0.1.5":        "10.0.1.5",
		"fd00::7 10.0.1.5 172.17.0.1":   "10.0.1.5",
		"169.254.172.2 fe80::1 fd00::7": "fd00::7",
	} {
		var candidates []netip.Addr
		for address := range strings.FieldsSeq(addresses) {
			candidates = append(candidates, netip.MustParseAddr(address))
		}
		if got := mostReachable(candidates); got.String() != want {
			t.Errorf("of %q got %s, want %s", addresses, got, want)
		}
	}
}
