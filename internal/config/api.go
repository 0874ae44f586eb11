package config

import (
	"net/netip"
	"os"
	"path/filepath"
	"strconv"

	"pcnd/internal/config/schema"
)

const maxSocketPath = 107 // sun_path, less its terminator

// API says where the daemon listens.
type API struct {
	Socket    string
	SocketSet bool           // the config names it, so failing to listen there is an error
	Listen    netip.AddrPort // of the TCP listener; zero for none
	TokenFile string
	TLS       TLS
}

var apiSchema = schema.Mapping(func(k *schema.Keys, a *API) {
	k.Optional("socket", FreeText(maxSocketPath, "").Into(&a.Socket), "the path of the unix socket")
	k.Optional("listen", listenAddress.Into(&a.Listen), "the address of the TCP listener")
	k.Optional("token_file", FilePath.Into(&a.TokenFile), "holds the bearer tokens that are accepted, and the one that this node sends")
	k.Optional("tls", tlsSchema.Into(&a.TLS), "certificates for the TCP listener and for reports")
})

// TLS names PEM files. Like API.TokenFile, they are relative to the config's folder as written.
type TLS struct {
	Cert, Key string
	ClientCA  string
	CA        string
}

var tlsSchema = schema.Mapping(func(k *schema.Keys, t *TLS) {
	k.Optional("cert", FilePath.Into(&t.Cert), "this node's certificate chain, in PEM")
	k.Optional("key", FilePath.Into(&t.Key), "its private key, in PEM")
	k.Optional("client_ca", FilePath.Into(&t.ClientCA), "the authority whose client certificates are accepted")
	k.Optional("ca", FilePath.Into(&t.CA), "the authority of the daemons that reports go to")
})

// Monitor says where the read-only page, metrics and probes are served.
type Monitor struct {
	Listen netip.AddrPort // zero for nowhere
}

var monitorSchema = schema.Mapping(func(k *schema.Keys, m *Monitor) {
	k.Optional("listen", listenAddress.Into(&m.Listen), "the address at which they are served")
})

// api keeps the TCP listener from being open to the network.
func (r *resolver) api() {
	api, at := &r.c.API, r.spec.Get("api")
	if api.SocketSet = api.Socket != ""; !api.SocketSet {
		api.Socket = DefaultSocket()
	}
	for _, path := range []*string{&api.TokenFile, &api.TLS.Cert, &api.TLS.Key, &api.TLS.ClientCA, &api.TLS.CA} {
		r.ResolvePath(path)
	}
	exposed := api.Listen.IsValid() && !api.Listen.Addr().IsLoopback()
	switch {
	case (api.TLS.Cert == "") != (api.TLS.Key == ""):
		r.Refuse(at.At("tls"), "cert and key go together; give both")
	case api.TLS.ClientCA != "" && api.TLS.Cert == "":
		r.Refuse(at.At("tls"), "client certificates need TLS; add cert and key")
	case exposed && api.TLS.Cert == "":
		r.Refuse(at.At("listen"), "off loopback the API needs TLS; add api.tls.cert and api.tls.key")
	case exposed && api.TokenFile == "" && api.TLS.ClientCA == "":
		r.Refuse(at.At("listen"), "off loopback the API must know its clients; add api.token_file or api.tls.client_ca")
	}
}

// DefaultSocket is where the daemon listens if api.socket is not set.
func DefaultSocket() string {
	return socketFor(os.Geteuid(), os.Getenv("XDG_RUNTIME_DIR"))
}

func socketFor(uid int, runtimeDir string) string {
	switch {
	case uid == 0:
		return "/run/pcnd/pcnd.sock"
	case filepath.IsAbs(runtimeDir):
		return filepath.Join(runtimeDir, "pcnd", "pcnd.sock")
	}
	return filepath.Join(os.TempDir(), "pcnd-"+strconv.Itoa(uid), "pcnd.sock")
}
