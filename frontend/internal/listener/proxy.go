package listener

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
)

// A PROXY protocol v2 header, big-endian:
//
//	signature [12] | version, command u8 | family, transport u8 | length u16
//	source address | destination address | source port u16 | destination port u16 | extensions
//
// It is read without a buffer, so that the socket is left at the client's first
// byte and an idle connection costs nothing more.

// ProxySignature starts every PROXY protocol v2 header.
const ProxySignature = "\r\n\r\n\x00\r\nQUIT\n"

const (
	commandLocal = 0x20 // the proxy's own connection, such as a health check
	commandProxy = 0x21
	tcpOverIPv4  = 0x11
	tcpOverIPv6  = 0x21
)

var errNoProxyHeader = errors.New("it has no PROXY protocol v2 header, which --proxy-protocol requires; connect through the load balancer, and have that send version 2")

// parseProxyHeader consumes one header. The address is invalid if it names none.
func parseProxyHeader(r io.Reader) (client netip.AddrPort, err error) {
	var fixed [16]byte
	if _, err := io.ReadFull(r, fixed[:]); err != nil {
		return client, fmt.Errorf("read the PROXY header: %w", err)
	}
	command, family, length := fixed[12], fixed[13], int(binary.BigEndian.Uint16(fixed[14:]))
	if string(fixed[:12]) != ProxySignature || command != commandLocal && command != commandProxy {
		return client, errNoProxyHeader
	}

	var addresses []byte
	width := map[byte]int{tcpOverIPv4: 4, tcpOverIPv6: 16}[family]
	if command == commandProxy && width > 0 {
		addresses = make([]byte, 2*width+4)
	}
	if length < len(addresses) {
		return client, fmt.Errorf("the PROXY header has %d bytes for addresses that need %d", length, len(addresses))
	}
	if _, err = io.ReadFull(r, addresses); err == nil {
		_, err = io.CopyN(io.Discard, r, int64(length-len(addresses)))
	}
	if err != nil {
		return client, fmt.Errorf("read the PROXY header: %w", err)
	}
	if addresses == nil {
		return client, nil
	}
	source, _ := netip.AddrFromSlice(addresses[:width])
	return netip.AddrPortFrom(source.Unmap(), binary.BigEndian.Uint16(addresses[2*width:])), nil
}
