package httpserver

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

var errCrossOrigin = errors.New("requests from other sites' pages are refused; to allow one, give the server --allow-origin")

// origins keeps web pages from using the browser's place on the network, or the
// password that it remembers.
type origins struct {
	allowed   []string // origins
	hosts     []string
	tokenless bool
	checkHost bool
}

func newOrigins(config Config, loopback bool) (origins, error) {
	o := origins{tokenless: config.Tokens == nil}
	// A page that rebinds its own name to this server has no token, so tokens make the check needless.
	o.checkHost = o.tokenless && (loopback || len(config.AllowHosts) > 0)
	for _, host := range config.AllowHosts {
		if strings.ContainsAny(host, "/*") {
			return o, fmt.Errorf("--allow-host takes names such as cxstore.example.com, not %q", host)
		}
		o.hosts = append(o.hosts, hostName(host))
	}
	for _, origin := range config.AllowOrigins {
		u, err := url.Parse(strings.ToLower(strings.TrimSuffix(origin, "/")))
		if err != nil || u.Host == "" || u.String() != u.Scheme+"://"+u.Host || strings.Contains(u.Host, "*") {
			return o, fmt.Errorf("--allow-origin takes origins such as https://ui.example.com, not %q", origin)
		}
		o.allowed = append(o.allowed, u.String())
	}
	return o, nil
}

func hostName(hostPort string) string {
	return strings.TrimSuffix(strings.ToLower((&url.URL{Host: hostPort}).Hostname()), ".")
}

func isLocal(name string) bool {
	addr, _ := netip.ParseAddr(name)
	return addr.IsLoopback() || name == "localhost" || strings.HasSuffix(name, ".localhost")
}

// check refuses a request that a foreign page may have made.
func (o *origins) check(r *http.Request) error {
	if name := hostName(r.Host); o.checkHost && !o.knows(name) {
		return fmt.Errorf("this server has no tokens, and so answers only as localhost or an IP address; to use the name %.100q, give it --allow-host", name)
	}
	if !o.trusts(r) {
		return errCrossOrigin
	}
	return nil
}

// knows reports whether a name is one that no stranger can point at this server.
func (o *origins) knows(name string) bool {
	_, err := netip.ParseAddr(name)
	return err == nil || name == "" || isLocal(name) || slices.Contains(o.hosts, name)
}

// trusts is stricter than [http.CrossOriginProtection] in covering reads too: the
// time that a search takes would tell a page what the store holds.
func (o *origins) trusts(r *http.Request) bool {
	origin := r.Header.Get("Origin")
	if slices.Contains(o.allowed, origin) {
		return true
	}
	switch r.Header.Get("Sec-Fetch-Site") {
	case "same-origin", "none": // a development proxy passes this on
		return true
	case "":
	default:
		return onlyReads(r) && r.Header.Get("Sec-Fetch-Dest") == "document" // a link to the viewer
	}
	// No browser, or one that sends Sec-Fetch-Site only over TLS and to loopback.
	if origin == "" {
		return true
	}
	u, err := url.Parse(origin)
	return err == nil && u.Host != "" && (strings.EqualFold(u.Host, r.Host) || o.tokenless && isLocal(hostName(u.Host)))
}

// share adds the headers that tell a browser who may read the reply. It reports
// whether that was all that the request asked.
func (o *origins) share(w http.ResponseWriter, r *http.Request) (answered bool) {
	header, origin := w.Header(), r.Header.Get("Origin")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	if len(o.allowed) > 0 {
		header.Add("Vary", "Origin")
	}
	if !slices.Contains(o.allowed, origin) {
		return false
	}
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Access-Control-Expose-Headers", "*")
	if r.Method != http.MethodOptions {
		return false
	}
	header.Set("Access-Control-Allow-Methods", "GET, POST, PUT, PATCH, DELETE")
	header.Set("Access-Control-Allow-Headers", "Authorization, *")
	header.Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
	return true
}
