package test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"testing"
	"time"

	"pcnd/internal/testenv/lab"
)

const token = "0123456789abcdef0123456789abcdef"

// authority issues certificates, and keeps them in a folder as NAME.pem and NAME.key. Its own name is "ca".
type authority struct {
	t    *testing.T
	dir  string
	root tls.Certificate
}

func newAuthority(t *testing.T) *authority {
	a := &authority{t: t, dir: lab.Dir(t)}
	a.root = a.issue("ca", x509.Certificate{IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign})
	a.issue("server", x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.ParseIP(ingressAddress)}})
	a.write("token", "  "+token+"\r\n")
	return a
}

func (a *authority) write(name, text string) string { return writeFile(a.t, a.dir, name, text) }

func (a *authority) issue(name string, c x509.Certificate) tls.Certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(a.t, err)
	c.Subject.CommonName, c.NotBefore = name, time.Now().Add(-time.Hour)
	if c.NotAfter.IsZero() {
		c.NotAfter = time.Now().Add(time.Hour)
	}
	parent, signer := a.root.Leaf, a.root.PrivateKey
	if c.IsCA {
		parent, signer = &c, key
	}
	der, err := x509.CreateCertificate(rand.Reader, &c, parent, key.Public(), signer)
	must(a.t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must(a.t, err)
	certFile := a.write(name+".pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})))
	keyFile := a.write(name+".key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})))
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	must(a.t, err)
	return pair
}

// api returns an api section, in which $DIR is the authority's folder.
func (a *authority) api(keys string) string {
	return "api: {" + os.Expand(keys, func(string) string { return a.dir }) + "}\n"
}

func TestUnusableCredentialsAreNamed(t *testing.T) {
	a := newAuthority(t)
	a.write("empty", "\n")
	a.write("short", "secret\n")
	a.write("two", token+" "+token)
	a.issue("old", x509.Certificate{NotAfter: time.Now().Add(-time.Minute)})
	const server = "cert: $DIR/server.pem, key: $DIR/server.key"
	for keys, want := range map[string]string{
		"token_file: $DIR/none":                          "api.token_file: open " + a.dir + "/none: no such file",
		"token_file: $DIR":                               "not a regular file",
		"token_file: $DIR/empty":                         "has 0 characters",
		"token_file: $DIR/short":                         "has 6 characters",
		"token_file: $DIR/two":                           "one word",
		"tls: {cert: $DIR/server.pem, key: $DIR/ca.key}": "does not match",
		"tls: {" + server + ", client_ca: $DIR/token}":   "api.tls.client_ca: " + a.dir + "/token holds no certificate",
		"tls: {ca: $DIR/ca.key}":                         "api.tls.ca: ",
	} {
		d := lab.NewDaemon(t, quietEdge+a.api(keys))
		lab.Pcnd(t, d.Dir, 2, "check", "-c", d.ConfigFile).WantStderr(want)
		lab.Run(t, d.Cmd, 2).WantStderr(want)
	}
	d := lab.NewDaemon(t, quietEdge+a.api("tls: {cert: $DIR/old.pem, key: $DIR/old.key}"))
	lab.Pcnd(t, d.Dir, 0, "check", "-c", d.ConfigFile).WantStderr("old.pem is valid only")
}
