package api

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"pcnd/internal/config"
)

const (
	minToken, maxToken = 16, 1024
	maxCredentialFile  = 4 << 20
)

// Credentials are what a daemon asks of its TCP clients, and shows when it sends reports.
type Credentials struct {
	Warnings []string

	token        string
	certificates []tls.Certificate // none, or this node's
	clientCA     *x509.CertPool
	ca           *x509.CertPool // nil is the system's
}

// LoadCredentials reads the files that cfg names, and reports each that is unusable.
func LoadCredentials(cfg config.API) (*Credentials, error) {
	c := &Credentials{}
	var errs [4]error
	c.token, errs[0] = loadToken(cfg.TokenFile)
	errs[1] = c.loadCertificate(cfg.TLS)
	c.clientCA, errs[2] = loadAuthority("api.tls.client_ca", cfg.TLS.ClientCA)
	c.ca, errs[3] = loadAuthority("api.tls.ca", cfg.TLS.CA)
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

func loadToken(path string) (string, error) {
	const key, remedy = "api.token_file", "make one with 'openssl rand -hex 32'"
	if path == "" {
		return "", nil
	}
	data, err := readCredential(key, path)
	switch token := strings.TrimSpace(string(data)); {
	case err != nil:
		return "", err
	case len(token) < minToken || len(token) > maxToken:
		return "", fmt.Errorf("%s: the token in %s has %d characters, and needs from %d to %d; %s", key, path, len(token), minToken, maxToken, remedy)
	case strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "", fmt.Errorf("%s: the token in %s must be one word of printable ASCII; %s", key, path, remedy)
	default:
		return token, nil
	}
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
