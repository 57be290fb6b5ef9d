package main

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
)

// access holds the flags that every command needs to be let into a server, on either port.
type access struct {
	token         string
	tls           bool
	ca, cert, key string
}

func (cl *commandLine) accessFlags() *access {
	a := new(access)
	cl.StringVar(&a.token, "token", "", "the `token` to present; prefer CXSTORE_TOKEN, which other users cannot see")
	cl.BoolVar(&a.tls, "tls", false, "connect with TLS")
	cl.StringVar(&a.ca, "ca", "", "PEM `file` of the authorities to trust in place of the system's; implies --tls")
	cl.StringVar(&a.cert, "client-cert", "", "PEM `file` of a certificate to present; implies --tls")
	cl.StringVar(&a.key, "client-key", "", "PEM `file` of that certificate's key")
	return a
}

// wantsTLS reports whether any flag asks for TLS.
func (a *access) wantsTLS() bool { return a.tls || a.ca != "" || a.cert != "" || a.key != "" }

func (a *access) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if a.ca != "" {
		pem, err := os.ReadFile(a.ca)
		if err != nil {
			return nil, fmt.Errorf("read --ca: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--ca %s holds no PEM certificate", a.ca)
		}
	}
	if (a.cert == "") != (a.key == "") {
		return nil, usageErrorf("--client-cert and --client-key go together")
	}
	if a.cert != "" {
		pair, err := tls.LoadX509KeyPair(a.cert, a.key)
		if err != nil {
			return nil, fmt.Errorf("read --client-cert and --client-key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
