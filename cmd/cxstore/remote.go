package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"syscall"

	"github.com/cxstore/cxstore/client"
)

// access holds the flags that every command needs to be let into a server, on either port.
type access struct {
	token         string
	tls           bool
	ca, cert, key string
}

const tokenHint = "Put a valid token in CXSTORE_TOKEN"

func (cl *commandLine) accessFlags() *access {
	a := new(access)
	cl.StringVar(&a.token, "token", "", "the `token` to present; prefer CXSTORE_TOKEN, which other users cannot see")
	cl.BoolVar(&a.tls, "tls", false, "connect with TLS")
	cl.StringVar(&a.ca, "ca", "", "PEM `file` of the authorities to trust in place of the system's; implies --tls")
	cl.StringVar(&a.cert, "client-cert", "", "PEM `file` of a certificate to present; implies --tls")
	cl.StringVar(&a.key, "client-key", "", "PEM `file` of that certificate's key")
	return a
}

// tlsConfig returns nil unless a flag asks for TLS.
func (a *access) tlsConfig() (*tls.Config, error) {
	if !a.tls && a.ca == "" && a.cert == "" && a.key == "" {
		return nil, nil
	}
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

// remote holds the flags of a command that speaks the binary protocol.
type remote struct {
	*access
	addr string
}

func (cl *commandLine) remoteFlags() *remote {
	r := &remote{access: cl.accessFlags()}
	cl.StringVar(&r.addr, "addr", "127.0.0.1:9009", "the server's `host:port`; several, separated by commas, are tried in turn")
	return r
}

func (r *remote) dial(ctx context.Context) (*client.Client, error) {
	config, err := r.tlsConfig()
	if err != nil {
		return nil, err
	}
	c, err := client.Dial(ctx, r.addr, client.Options{Tag: "cxstore-cli", Token: r.token, TLS: config, Logger: slog.New(plainWarnings{})})
	if errors.Is(err, syscall.ECONNREFUSED) {
		return nil, fmt.Errorf("%w\nStart a server with 'cxstore serve', or name one with --addr", err)
	}
	if refusal, ok := errors.AsType[*client.Error](err); ok && refusal.Status == http.StatusUnauthorized {
		return nil, fmt.Errorf("%w\n%s", err, tokenHint)
	}
	return c, err
}

// isUnknownMessage reports whether a server has refused a request that a later release added.
func isUnknownMessage(err error) bool {
	refusal, ok := errors.AsType[*client.Error](err)
	return ok && refusal.Status == http.StatusBadRequest && strings.HasPrefix(refusal.Message, "message type ")
}

// parseAndDial starts a command whose one argument is an id or @name, called operand in its help.
func parseAndDial(ctx context.Context, cl *commandLine, operand string) (*client.Client, target, error) {
	server := cl.remoteFlags()
	which, err := cl.parseTarget(operand)
	if err != nil {
		return nil, which, err
	}
	c, err := server.dial(ctx)
	return c, which, err
}
