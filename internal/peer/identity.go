package peer

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
)

var errStranger = errors.New("it does not hold this store's " + keyObject)

// newTLSConfig returns the configuration of both ends of a link. It accepts
// only a party that holds the same secret.
func newTLSConfig(secret []byte) (*tls.Config, error) {
	seed, err := hkdf.Key(sha256.New, secret, nil, "cxstore peer identity", ed25519.SeedSize)
	if err != nil {
		return nil, fmt.Errorf("derive the peer identity: %w", err)
	}
	private := ed25519.NewKeyFromSeed(seed)
	public := private.Public()

	// The certificate is only an envelope for the public key, so it is blank.
	var blank x509.Certificate
	certificate, err := x509.CreateCertificate(rand.Reader, &blank, &blank, public, private)
	if err != nil {
		return nil, fmt.Errorf("make the peer certificate: %w", err)
	}

	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}},

		// These two skip the checks of issuer, name and dates. TLS still makes
		// each side sign with the key that it shows, which is pinned below.
		ClientAuth:         tls.RequireAnyClientCert,
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) > 0 {
				if shown, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey); ok && shown.Equal(public) {
					return nil
				}
			}
			return errStranger
		},

		SessionTicketsDisabled:      true, // Tickets expire by the clock.
		DynamicRecordSizingDisabled: true, // Small first records only help browsers.
	}, nil
}
