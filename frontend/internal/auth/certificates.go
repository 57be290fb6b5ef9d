package auth

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
)

// Certificates are the server's certificate and the authorities that it trusts
// for clients. A nil *Certificates means no TLS.
type Certificates struct {
	certFile, keyFile, clientCAFile string
	current                         atomic.Pointer[certificateSet]
}

type certificateSet struct {
	own       tls.Certificate
	clientCAs *x509.CertPool
}

// LoadCertificates reads PEM files. clientCAFile may be empty; if all are, it
// returns nil.
func LoadCertificates(certFile, keyFile, clientCAFile string) (*Certificates, error) {
	if certFile == "" && keyFile == "" && clientCAFile == "" {
		return nil, nil
	}
	if certFile == "" || keyFile == "" {
		return nil, errors.New("TLS needs both --tls-cert and --tls-key")
	}
	c := &Certificates{certFile: certFile, keyFile: keyFile, clientCAFile: clientCAFile}
	if _, err := c.Reload(); err != nil {
		return nil, err
	}
	return c, nil
}

// Reload reads the files again, for later connections. After an error, such as a
// new certificate whose key has yet to be written, the old ones stay in force.
func (c *Certificates) Reload() (changed bool, err error) {
	if c == nil {
		return false, nil
	}
	var set certificateSet
	if set.own, err = tls.LoadX509KeyPair(c.certFile, c.keyFile); err != nil {
		return false, fmt.Errorf("certificate %s with key %s: %w", c.certFile, c.keyFile, err)
	}
	if c.ChecksClients() {
		authorities, err := os.ReadFile(c.clientCAFile)
		if err != nil {
			return false, fmt.Errorf("client authorities: %w", err)
		}
		if set.clientCAs = x509.NewCertPool(); !set.clientCAs.AppendCertsFromPEM(authorities) {
			return false, fmt.Errorf("client authorities: %s holds no PEM certificate", c.clientCAFile)
		}
	}
	old := c.current.Swap(&set)
	same := old != nil && old.clientCAs.Equal(set.clientCAs) &&
		slices.EqualFunc(old.own.Certificate, set.own.Certificate, slices.Equal)
	return !same, nil
}

// ChecksClients reports whether clients need certificates.
func (c *Certificates) ChecksClients() bool { return c != nil && c.clientCAFile != "" }

// Config returns a configuration that follows reloads, or nil without TLS.
// clients applies only if there are client authorities.
func (c *Certificates) Config(clients tls.ClientAuthType) *tls.Config {
	if c == nil {
		return nil
	}
	if !c.ChecksClients() {
		clients = tls.NoClientCert
	}
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			set := c.current.Load()
			return &tls.Config{
				MinVersion:   tls.VersionTLS12,
				Certificates: []tls.Certificate{set.own},
				ClientAuth:   clients,
				ClientCAs:    set.clientCAs,
				// A resumed session must not outlive the authority that admitted it.
				SessionTicketsDisabled: set.clientCAs != nil,
			}, nil
		},
	}
}
