package api

import (
	"net"
	"net/http"

	"github.com/rs/zerolog"
)

// Enough for some scrapers and browsers; one peer cannot lock the probes out.
const maxReaders, maxPeerReaders = 256, 64

// ServeReadOnly is Serve for pages that need no credentials. On loopback it refuses foreign host names.
func ServeReadOnly(l net.Listener, pages http.Handler, log zerolog.Logger) (stop func()) {
	at, _ := l.Addr().(*net.TCPAddr)
	loopback := at != nil && at.IP.IsLoopback()
	guarded := handler(func(w http.ResponseWriter, r *http.Request) error {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		var err error
		if loopback {
			err = loopbackHost(r.Host)
		}
		// Following a link to the page tells the site that holds the link nothing.
		if link := r.URL.Path == "/" && r.Header.Get("Sec-Fetch-Dest") == "document"; err == nil && !link {
			err = sameOrigin(r)
		}
		if err != nil {
			w.Header().Set("Connection", "close")
			return err
		}
		pages.ServeHTTP(w, r)
		return nil
	})
	return (&Service{Log: log}).serve(bound(l, maxReaders, maxPeerReaders), guarded)
}
