package peer

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// publishedAddress returns where other frontends reach a listener bound to bound.
func publishedAddress(bound netip.AddrPort, advertise string) (string, error) {
	if advertise != "" {
		return advertisedAddress(advertise, bound.Port())
	}
	host := bound.Addr().Unmap()
	if host.IsUnspecified() {
		candidates, err := machineAddresses()
		if err != nil {
			return "", fmt.Errorf("find this machine's address (--advertise sets it): %w", err)
		}
		host = mostReachable(candidates)
	}
	return netip.AddrPortFrom(host, bound.Port()).String(), nil
}

// advertisedAddress completes "host" or "host:port".
func advertisedAddress(advertise string, boundPort uint16) (string, error) {
	host, port, err := net.SplitHostPort(advertise)
	if err != nil {
		host, port = advertise, strconv.Itoa(int(boundPort))
		if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
			host = host[1 : len(host)-1]
		}
	}
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 || !isHost(host) {
		return "", fmt.Errorf("cannot advertise %q: give a host or host:port that other frontends can dial", advertise)
	}
	return net.JoinHostPort(host, port), nil
}

// isHost reports whether host could name one machine.
func isHost(host string) bool {
	if ip, err := netip.ParseAddr(host); err == nil {
		return !ip.IsUnspecified()
	}
	const (
		maxNameLen     = 253
		nameCharacters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"
	)
	onlyDigits := strings.Trim(host, "0123456789.") == "" // a bare port, or a mistyped IP address
	return !onlyDigits && len(host) <= maxNameLen && strings.Trim(host, nameCharacters) == ""
}

// machineAddresses lists the addresses of running interfaces, in the system's order.
func machineAddresses() ([]netip.Addr, error) {
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	var found []netip.Addr
	for _, device := range interfaces {
		if device.Flags&net.FlagRunning == 0 || device.Flags&net.FlagLoopback != 0 {
			continue
		}
		addresses, err := device.Addrs()
		if err != nil {
			return nil, err
		}
		for _, address := range addresses {
			if prefix, err := netip.ParsePrefix(address.String()); err == nil {
				found = append(found, prefix.Addr())
			}
		}
	}
	return found, nil
}

// mostReachable prefers IPv4 to IPv6, and either to loopback. It passes over
// link-local addresses, such as the one that Fargate gives every task.
func mostReachable(candidates []netip.Addr) netip.Addr {
	for _, inFamily := range []func(netip.Addr) bool{netip.Addr.Is4, netip.Addr.Is6} {
		for _, candidate := range candidates {
			if inFamily(candidate) && candidate.IsGlobalUnicast() {
				return candidate
			}
		}
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}
