package listener

import (
	"strings"
	"testing"
)

var proxyHeaders = map[string]string{
	"\x21\x11\x00\x0c\xc0\x00\x02\x07\x0a\x00\x00\x01\x04\xd2\x23\x31":                   "192.0.2.7:1234",
	"\x21\x11\x00\x10\xc0\x00\x02\x07\x0a\x00\x00\x01\x04\xd2\x23\x31\x04\x00\x01\x00":   "192.0.2.7:1234",
	"\x21\x21\x00\x24\x20\x01\x0d\xb8" + strings.Repeat("\x00", 28) + "\x04\xd2\x23\x31": "[2001:db8::]:1234",
	"\x20\x00\x00\x00":         "invalid AddrPort",
	"\x20\x11\x00\x02\x01\x02": "invalid AddrPort",
}

func TestProxyHeaderLeavesTheClientsBytes(t *testing.T) {
	for header, want := range proxyHeaders {
		r := strings.NewReader(ProxySignature + header + "rest")
		client, err := parseProxyHeader(r)
		if err != nil || client.String() != want || r.Len() != len("rest") {
			t.Errorf("%q gave %v, %v and left %d bytes", header, client, err, r.Len())
		}
		whole := ProxySignature + header
		for cut := range len(whole) {
			if _, err := parseProxyHeader(strings.NewReader(whole[:cut])); err == nil {
				t.Errorf("%q cut to %d bytes was accepted", header, cut)
			}
		}
	}
}

func FuzzProxyHeader(f *testing.F) {
	for header := range proxyHeaders {
		f.Add(header)
	}
	f.Add("\x21\x11\x00\x04\xc0\x00\x02\x07")
	f.Fuzz(func(t *testing.T, header string) {
		r := strings.NewReader(ProxySignature + header)
		if _, err := parseProxyHeader(r); err != nil {
			return
		}
		if announced := int(header[2])<<8 | int(header[3]); r.Len() != len(header)-4-announced {
			t.Errorf("left %d bytes of %q", r.Len(), header)
		}
	})
}
