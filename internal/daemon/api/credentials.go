package api

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"pcnd/internal/config"
)

const maxCredentialFile = 4 << 20

// Credentials are what a daemon asks of its TCP clients, and shows to other nodes.
type Credentials struct {
	Warnings []string

	tokens       atomic.Pointer[tokens] // a reload replaces them
	certificates []tls.Certificate      // none, or this node's
	clientCA     *x509.CertPool
	ca           *x509.CertPool // nil is the system's
}

// LoadCredentials reads the files that cfg names, and reports each that is unusable.
func LoadCredentials(node *config.Config) (*Credentials, error) {
	c, cfg := &Credentials{}, node.API
	var errs [4]error
	t, err := loadTokens(cfg.TokenFile, node.Node)
	c.tokens.Store(t)
	errs[0] = err
	errs[1] = c.loadCertificate(cfg.TLS)
	c.clientCA, errs[2] = loadAuthority("api.tls.client_ca", cfg.TLS.ClientCA)
	c.ca, errs[3] = loadAuthority("api.tls.ca", cfg.TLS.CA)
	if err == nil && len(node.Sites) > 0 && len(t.accepted) > 0 && t.own == "" && (cfg.TLS.Cert == "" || cfg.TLS.ClientCA == "") {
		c.Warnings = append(c.Warnings, fmt.Sprintf("api.token_file: %s has no token for this node to send to the other sites; add a line with peer:%s", cfg.TokenFile, node.Node))
	}
	return c, errors.Join(errs[:]...)
}

func readCredential(key, path string) ([]byte, error) {
	// A pipe or a device could hold up the start for ever.
	if info, err := os.Stat(path); err == nil && (!info.Mode().IsRegular() || info.Size() > maxCredentialFile) {
		return nil, fmt.Errorf("%s: %s is not a regular file of at most %d MiB; correct the path", key, path, maxCredentialFile>>20)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; name a file that this user can read", key, err)
	}
	return data, nil
}

// ReadTokens reads the token file again, and returns a function that puts those tokens in force.
func (c *Credentials) ReadTokens(cfg *config.Config) (use func(), err error) {
	t, err := loadTokens(cfg.API.TokenFile, cfg.Node)
	return func() { c.tokens.Store(t) }, err
}

func (c *Credentials) loadCertificate(files config.TLS) error {
	if files.Cert == "" {
		return nil
	}
	cert, certErr := readCredential("api.tls.cert", files.Cert)
	key, keyErr := readCredential("api.tls.key", files.Key)
	if err := errors.Join(certErr, keyErr); err != nil {
		return err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return fmt.Errorf("api.tls: %s and %s must be a certificate and its unencrypted key, in PEM: %w", files.Cert, files.Key, err)
	}
	c.certificates = []tls.Certificate{pair}
	// Only a warning, as neither a lapse nor a wrong clock should keep a node from forwarding.
	if now, leaf := time.Now(), pair.Leaf; leaf != nil && (now.Before(leaf.NotBefore) || now.After(leaf.NotAfter)) {
		c.Warnings = append(c.Warnings, fmt.Sprintf("api.tls.cert: %s is valid only from %s to %s, so peers will refuse it; renew it, or correct the clock",
			files.Cert, leaf.NotBefore.Format(time.RFC3339), leaf.NotAfter.Format(time.RFC3339)))
	}
	return nil
}

func loadAuthority(key, path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	data, err := readCredential(key, path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(data) {
		return nil, fmt.Errorf("%s: %s holds no certificate; give the authority's, in PEM", key, path)
	}
	return pool, nil
}

func (c *Credentials) serverTLS() *tls.Config {
	cfg := &tls.Config{Certificates: c.certificates, MinVersion: tls.VersionTLS12}
	if c.clientCA != nil {
		// The handshake proves the key and the guard verifies the chain, so that
		// a token suffices even beside a certificate that would not.
		cfg.ClientAuth, cfg.ClientCAs = tls.RequestClientCert, c.clientCA
	}
	return cfg
}

func (c *Credentials) clientTLS() *tls.Config {
	return &tls.Config{Certificates: c.certificates, RootCAs: c.ca, MinVersion: tls.VersionTLS12}
}
