package tcpserver

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/cxstore/cxstore/frontend/internal/listener"
)

var httpOpenings = []string{"GET ", "HEAD ", "POST ", "PUT ", "PATCH ", "DELETE ", "OPTIONS ", "CONNECT ", "TRACE ", "PRI * "}

// otherProtocol names the mistake if a connection's first 16 bytes belong to
// another protocol. None of those that it knows makes a valid header. A web page
// can aim a request at this port, and must never get as far as its body.
func otherProtocol(first []byte, secure bool) error {
	opensWith := func(text string) bool { return bytes.HasPrefix(first, []byte(text)) }
	switch {
	case slices.ContainsFunc(httpOpenings, opensWith):
		return mistake("it sent HTTP to the binary protocol's port; use the --http address")
	case isClientHello(first) && !secure:
		return mistake("it started TLS on a port without TLS; turn TLS off in the client, or give the server --tls-cert and --tls-key")
	case opensWith(listener.ProxySignature) || opensWith("PROXY "):
		return mistake("it sent a PROXY protocol header; have the load balancer send version 2, and give the server --proxy-protocol")
	}
	return nil
}

// isClientHello recognizes a TLS record that holds one whole ClientHello:
//
//	0x16 | 0x03 minor | length u16 | 0x01 | length u24 | 0x03 minor
func isClientHello(b []byte) bool {
	record, message := binary.BigEndian.Uint16(b[3:]), binary.BigEndian.Uint32(b[5:])
	return b[0] == 0x16 && b[1] == 0x03 && b[9] == 0x03 && message == 1<<24+uint32(record)-4
}
