package api

import (
	"context"
	"crypto/x509"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
)

// peer is what is known of a connection's client. The server speaks only
// HTTP/1, so a connection has one request at a time.
type peer struct {
	conn       net.Conn
	bestEffort bool              // it is no longer CS6
	verified   *x509.Certificate // its certificate, once that has been verified
	rights                       // of this request
}

type peerKey struct{}

func withPeer(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, peerKey{}, &peer{conn: conn})
}

func peerOf(r *http.Request) *peer {
	if p, ok := r.Context().Value(peerKey{}).(*peer); ok {
		return p
	}
	return new(peer)
}

// guard passes on only the requests that check allows.
func guard(check handler, next http.Handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		if err := check(w, r); err != nil {
			w.Header().Set("Connection", "close") // a stranger keeps no place among the connections
			return err
		}
		next.ServeHTTP(w, r)
		return nil
	}
}

// sameOrigin refuses what a browser sends for a page from elsewhere. Unlike
// http.CrossOriginProtection, it also refuses reading.
func sameOrigin(r *http.Request) error {
	own := "http://" + r.Host
	if r.TLS != nil {
		own = "https://" + r.Host
	}
	origin, site := r.Header.Get("Origin"), r.Header.Get("Sec-Fetch-Site")
	if origin != "" && !strings.EqualFold(origin, own) || site != "" && site != "same-origin" && site != "none" {
		return refuse(CrossOrigin, "pages from another origin may not use this API")
	}
	return nil
}

// check refuses the clients that may not use the TCP listener.
func (c *Credentials) check(w http.ResponseWriter, r *http.Request) error {
	if err := sameOrigin(r); err != nil {
		return err
	}
	p, tokens := peerOf(r), c.tokens.Load()
	hasTokens := tokens != nil && len(tokens.accepted) > 0
	if !hasTokens && c.clientCA == nil {
		return loopbackHost(r.Host)
	}
	var remedies []string
	if hasTokens {
		var ok bool
		if p.rights, ok = tokens.find(r.Header.Get("Authorization")); ok {
			return nil
		}
		remedies = append(remedies, "a token of api.token_file as 'Authorization: Bearer TOKEN'")
	}
	if c.clientCA != nil {
		remedy := "a client certificate from api.tls.client_ca"
		if r.TLS != nil && len(r.TLS.PeerCertificates) > 0 {
			err := p.verify(r.TLS.PeerCertificates, c.clientCA)
			if err == nil {
				p.rights = rightsOf(p.verified)
				return nil
			}
			remedy += " (this one failed: " + err.Error() + ")"
		}
		remedies = append(remedies, remedy)
	}
	w.Header().Set("WWW-Authenticate", `Bearer realm="pcnd"`)
	return refuse(Unauthenticated, "the credentials are missing or wrong; send %s", strings.Join(remedies, ", or "))
}

func (p *peer) verify(chain []*x509.Certificate, roots *x509.CertPool) error {
	if p.verified != nil && time.Now().Before(p.verified.NotAfter) {
		return nil
	}
	options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}
	for _, c := range chain[1:] {
		options.Intermediates.AddCert(c)
	}
	_, err := chain[0].Verify(options)
	if err == nil {
		p.verified = chain[0]
	}
	return err
}

// loopbackHost defeats DNS rebinding, by which a page's own name comes to mean this host.
func loopbackHost(host string) error {
	name := (&url.URL{Host: host}).Hostname()
	if addr, _ := netip.ParseAddr(name); addr.IsLoopback() || strings.EqualFold(name, "localhost") {
		return nil
	}
	return refuse(WrongHost, "without credentials this API answers only to localhost or a loopback address, not to %.80q", host)
}
