package api

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"pcnd/internal/control/admission"
	"pcnd/internal/testenv"
)

// tcpSegment is a kind of TCP segment, and the DS byte that it had.
type tcpSegment struct {
	kind string
	ds   uint8
}

// watchPort returns a function that tells what a loopback port has sent and received since it was last called.
func watchPort(t *testing.T, port uint16) func() map[tcpSegment]bool {
	const everyProtocol = unix.ETH_P_ALL << 8 // in network order
	lo, err := net.InterfaceByName("lo")
	must(t, err)
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { must(t, unix.Close(fd)) })
	// Other tests use the loopback too, and must not fill the buffer. IP headers are 20 or 40 bytes long.
	var filter []unix.SockFilter
	for _, at := range []uint32{34, 36, 54, 56} {
		filter = append(filter, unix.SockFilter{Code: unix.BPF_LD | unix.BPF_H | unix.BPF_ABS, K: at},
			unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ, K: uint32(port), Jf: 1}, unix.SockFilter{Code: unix.BPF_RET, K: 128})
	}
	filter = append(filter, unix.SockFilter{Code: unix.BPF_RET})
	must(t, unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}))
	must(t, unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: lo.Index}))

	return func() map[tcpSegment]bool {
		seen, data := map[tcpSegment]bool{}, make([]byte, 128)
		for n, err := unix.Read(fd, data); err == nil; n, err = unix.Read(fd, data) {
			p := gopacket.NewPacket(data[:n], layers.LayerTypeEthernet, gopacket.Default)
			tcp, ok := p.TransportLayer().(*layers.TCP)
			if !ok || !tcp.SYN && len(tcp.Payload) == 0 {
				continue
			}
			var s tcpSegment
			switch ip := p.NetworkLayer().(type) {
			case *layers.IPv4:
				s.ds = ip.TOS &^ 3
			case *layers.IPv6:
				s.ds = ip.TrafficClass &^ 3
			}
			switch to, from := uint16(tcp.DstPort) == port, uint16(tcp.SrcPort) == port; {
			case to && tcp.SYN:
				s.kind = "SYN"
			case from && tcp.SYN:
				s.kind = "SYN-ACK"
			case to:
				s.kind = "request"
			case from:
				s.kind = "answer"
			default:
				continue
			}
			seen[s] = true
		}
		return seen
	}
}

// loopbackTLS returns credentials that trust their own certificate, which names the loopback addresses.
func loopbackTLS() *Credentials {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	c := &Credentials{certificates: []tls.Certificate{server.TLS.Certificates[0]}, ca: x509.NewCertPool()}
	c.ca.AddCert(server.Certificate())
	return c
}

func TestOnlyReportsTravelAsCS6(t *testing.T) {
	testenv.NeedRoot(t)
	for _, c := range []struct{ scheme, listen, host string }{
		{"http", "127.0.0.1:0", "127.0.0.1"},
		{"http", "[::1]:0", "[::1]"},
		{"http", "[::]:0", "127.0.0.1"},
		{"https", "127.0.0.1:0", "127.0.0.1"},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			l, err := ListenForReports(netip.MustParseAddrPort(c.listen))
			if err != nil && strings.Contains(c.listen, "::") {
				testenv.Lacks(t, "IPv6")
			}
			must(t, err)
			credentials := &Credentials{}
			if c.scheme == "https" {
				credentials = loopbackTLS()
			}
			defer (&Service{Backend: echo{}, Log: zerolog.Nop()}).ServeTCP(l, credentials)()
			port := netip.MustParseAddrPort(l.Addr().String()).Port()
			url, seen := fmt.Sprintf("%s://%s:%d", c.scheme, c.host, port), watchPort(t, port)
			want := func(what string, segments map[tcpSegment]bool) {
				t.Helper()
				if got := seen(); !maps.Equal(got, segments) {
					t.Errorf("%s: got %v, want %v", what, got, segments)
				}
			}

			s := NewSender(credentials, zerolog.Nop())
			defer s.Close()
			d := s.newDestination(url)
			defer d.transport.CloseIdleConnections()
			report := func() {
				_, err := s.post(d, []byte("[]"), &admission.Report{})
				must(t, err)
			}
			report()
			want("a report", map[tcpSegment]bool{{"SYN", cs6}: true, {"SYN-ACK", cs6}: true, {"request", cs6}: true, {"answer", cs6}: true})

			req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url+"/v1/status", nil)
			must(t, err)
			resp, err := d.transport.RoundTrip(req)
			must(t, err)
			_, err = decode[Status](resp.Body)
			must(t, err)
			must(t, resp.Body.Close())
			want("the status", map[tcpSegment]bool{{"request", cs6}: true, {"answer", bestEffort}: true})

			report()
			want("another report", map[tcpSegment]bool{{"request", cs6}: true, {"answer", cs6}: true})
		})
	}
}
