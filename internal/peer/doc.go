// Package peer is the authenticated, encrypted transport between the frontends
// of one store. It carries bytes; package turnlog gives them meaning.
//
// Whoever can read the bucket is a peer. The first frontend creates the object
// peer.key, which never changes:
//
//	offset  size  content
//	     0     4  "CXKY"
//	     4     1  format version, 1
//	     5    32  random secret
//	    37     4  CRC-32C of all bytes before it, little-endian
//
// HKDF-SHA256 of the secret, with no salt and the info "cxstore peer identity",
// is the seed of an Ed25519 key. Both ends of a TLS 1.3 connection prove that
// they hold that key. Nothing else in a certificate is read, so neither clocks
// nor host names take part.
package peer
