package api

import (
	"crypto/x509"
	"net/http"
	"slices"
	"strings"
)

// scope is a set of jobs that a credential may do.
type scope uint8

const (
	scopeRead scope = 1 << iota
	scopeCalls
	scopePeer
	scopeManage

	allScopes = scopeRead | scopeCalls | scopePeer | scopeManage
)

var scopeNames = []string{"read", "calls", "peer", "manage"} // by bit

func parseScope(name string) scope {
	if i := slices.Index(scopeNames, name); i >= 0 {
		return 1 << i
	}
	return 0
}

func (s scope) String() string {
	var names []string
	for i, name := range scopeNames {
		if s&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, " or ")
}

// rights are what a credential allows. The zero value allows everything, as the unix socket does.
type rights struct {
	lacks       scope
	site        string            // the only one that a token may speak as
	certificate *x509.Certificate // which may speak as the sites that it names
}

func (r rights) has(anyOf scope) bool { return anyOf&^r.lacks != 0 }

// unitPrefix begins each organisational unit of a certificate that names a scope.
const unitPrefix = "pcnd:"

// rightsOf gives a certificate the scopes that it names, or all if it has no such unit.
func rightsOf(c *x509.Certificate) rights {
	r, granted := rights{certificate: c}, scope(0)
	for _, unit := range c.Subject.OrganizationalUnit {
		if name, ok := strings.CutPrefix(strings.ToLower(unit), unitPrefix); ok {
			granted |= parseScope(name)
			r.lacks = allScopes &^ granted
		}
	}
	return r
}

// maySpeakAs keeps the holder of one node's credential from reporting or reserving as another.
func (r rights) maySpeakAs(node string) error {
	if r.site != "" && r.site != node {
		return refuse(WrongScope, "the token is that of site %q, not of %.130q; give each node a token of its own", r.site, node)
	}
	c := r.certificate
	if c == nil || node == c.Subject.CommonName ||
		slices.ContainsFunc(c.DNSNames, func(name string) bool { return strings.EqualFold(name, node) }) {
		return nil
	}
	return refuse(WrongCertificate, "the client certificate does not name %.130q; issue one with that as a DNS name or common name", node)
}

// needs passes on only the requests whose credential has one of some scopes.
func needs(anyOf scope, next http.Handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if !peerOf(r).has(anyOf) {
			return refuse(WrongScope, "this route needs a credential with the scope %s", anyOf)
		}
		next.ServeHTTP(w, r)
		return nil
	}
}
