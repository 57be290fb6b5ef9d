package frontend_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"math/big"
	"net"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/internal/wire"
)

// identity writes a new self-signed certificate to path.crt and path.key.
func identity(t *testing.T, path string) tls.Certificate {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	save(t, path+".crt", encode("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, public, private))))
	save(t, path+".key", encode("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(private))))
	return must(tls.LoadX509KeyPair(path+".crt", path+".key"))
}

func trusting(server tls.Certificate, own ...tls.Certificate) *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: own}
	config.RootCAs.AddCert(server.Leaf)
	return config
}

func withTLS(path string) option {
	return func(c *frontend.Config) { c.TLSCert, c.TLSKey = path+".crt", path+".key" }
}

func (s *server) https(config *tls.Config, line string) int {
	got, _ := fetch(s.t, &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}, s.URL(), line)
	return got.status
}

func TestTLSCoversBothPortsAndIsRenewed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "server")
	old := trusting(identity(t, path))
	s := start(t, withTLS(path))
	c := speak(t, must(tls.Dial("tcp", s.Addr(), old)))
	id := c.create()
	c.fill(id, 30, func(depth int) []byte { return noise(depth, 3000*depth) })

	renewed := trusting(identity(t, path))
	s.Reload()
	speak(t, must(tls.Dial("tcp", s.Addr(), renewed))).head(id)
	if status := s.https(renewed, "GET /v1/stats"); status != http.StatusOK {
		t.Errorf("HTTPS gave %d", status)
	}
	if turns, _ := c.turns(wire.TypeGetLast, wire.FlagCRC, wire.GetLast{Context: id, Limit: 30, Payloads: true}, true); len(turns) != 30 {
		t.Errorf("the connection from before the renewal got %d turns", len(turns))
	}

	save(t, path+".key", "half-written")
	s.Reload()
	s.awaitLog("cannot reload the certificates")
	speak(t, must(tls.Dial("tcp", s.Addr(), renewed))).head(id)

	plain := s.dial()
	plain.send(wire.TypeGetHead, 0, wire.ID(id))
	plain.awaitClose()
	s.awaitLog("does not speak TLS")
}

func TestClientCertificates(t *testing.T) {
	folder := t.TempDir()
	own, known, stranger := identity(t, folder+"/server"), identity(t, folder+"/known"), identity(t, folder+"/stranger")
	s := start(t, withTLS(folder+"/server"), func(c *frontend.Config) { c.TLSClientCA = folder + "/known.crt" })

	speak(t, must(tls.Dial("tcp", s.Addr(), trusting(own, known)))).create()
	for _, config := range []*tls.Config{trusting(own), trusting(own, stranger)} {
		c := speak(t, must(tls.Dial("tcp", s.Addr(), config)))
		_, _ = c.Write(c.encode(wire.TypeGetHead, 0, wire.ID(1)))
		c.awaitClose()
	}
	got := [...]int{s.https(trusting(own, known), "GET /v1/stats"), s.https(trusting(own), "GET /v1/stats"), s.https(trusting(own), "GET /readyz")}
	if got != [...]int{http.StatusOK, http.StatusForbidden, http.StatusOK} {
		t.Errorf("with a certificate, without, and a health check without: %v", got)
	}
}
