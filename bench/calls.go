package main

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"pcnd/internal/base/packet"
	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
	"pcnd/internal/dpdk/host"
)

const (
	offerSeconds     = 10
	standingCalls    = 5000
	g711Frame        = 214
	proxyConnections = 64
)

var errNoRoom = errors.New("a call was refused")

// proxy makes calls from site 1 to site 2, at the first one's node.
type proxy struct {
	address, token string
	replaced       int // calls
	roots          *x509.CertPool
	idle           chan *bufio.ReadWriter // connections; net/http's client would take a third of the CPU

	mu     sync.Mutex // guards the rest
	offers series     // milliseconds
	err    error
}

// calls prints how fast two nodes admit calls, with TLS and default decisions, while both forward.
func (r *rig) calls() error {
	t := newTable(fmt.Sprintf("Calls between two nodes, with %d in progress. Each offer comes with an answer, and the end of an older call.", standingCalls),
		"state file", "offers a second", "target", "ms to admit one: median", "99th percentile", "target", "worst", "Mpps of both nodes")
	for _, kept := range []bool{false, true} {
		if err := r.measureCalls(t, kept); err != nil {
			return err
		}
	}
	return t.print()
}

func (r *rig) measureCalls(t *table, kept bool) (err error) {
	p, err := r.writeSites(kept)
	if err != nil {
		return err
	}
	for site := 1; site <= 2; site++ {
		daemon, failed := r.start(r.path(fmt.Sprint("site", site, ".yaml")), nil)
		if failed != nil {
			return failed
		}
		defer func() { err = errors.Join(err, stop(daemon)) }()
		if err := r.place(daemon.Process.Pid, site); err != nil {
			return err
		}
	}
	for range proxyConnections {
		conn, err := tls.Dial("tcp", p.address, &tls.Config{RootCAs: p.roots})
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close() }()
		p.idle <- bufio.NewReadWriter(bufio.NewReader(conn), bufio.NewWriter(conn))
	}
	defer r.pinSelf()()
	p.fill()
	for _, perSecond := range []int{1000, 2000} {
		if err := r.measureChurn(t, p, map[bool]string{false: "no", true: "yes"}[kept], perSecond); err != nil {
			return err
		}
	}
	return nil
}

func (r *rig) measureChurn(t *table, p *proxy, kept string, perSecond int) error {
	before, early := r.siteCounters()
	began := time.Now()
	p.churn(perSecond)
	took := time.Since(began)
	time.Sleep(200 * time.Millisecond) // for the last releases
	after, late := r.siteCounters()
	if err := errors.Join(p.err, early, late); err != nil {
		return err
	}

	var forwarded float64
	for i, n := range after {
		if n.Ingress.Flows.Admitted != 2*after[0].Calls.Active {
			return fmt.Errorf("site %d has %d flows for %d calls", i+1, n.Ingress.Flows.Admitted, after[0].Calls.Active)
		}
		for name, port := range n.Ports {
			forwarded += float64(port.TxPackets-before[i].Ports[name].TxPackets) / (n.ElapsedSeconds - before[i].ElapsedSeconds)
		}
	}
	slices.Sort(p.offers)
	rate, p99 := float64(len(p.offers))/took.Seconds(), p.offers[len(p.offers)*99/100]
	t.add(kept, fmt.Sprintf("%.0f", rate), verdict(perSecond, rate >= 0.99*float64(perSecond)),
		fmt.Sprintf("%.2f", p.offers.median()), fmt.Sprintf("%.1f", p99), verdict(10, p99 < 10), fmt.Sprintf("%.0f", slices.Max(p.offers)), fmt.Sprintf("%.1f", forwarded/1e6))
	return nil
}

// place fits a node into two CPUs. The first node's Go threads have one to themselves, as on any server.
// The other is for the second's and the proxy, and both workers get the time that those leave.
func (r *rig) place(pid, site int) error {
	threads, err := filepath.Glob(fmt.Sprint("/proc/", pid, "/task/*"))
	for _, thread := range threads {
		id, _ := strconv.Atoi(filepath.Base(thread))
		var cpus unix.CPUSet
		if unix.SchedGetaffinity(id, &cpus) == nil && cpus.IsSet(r.mainCPU) { // only the worker is there so far
			err = errors.Join(err, unix.SchedSetAttr(id, &unix.SchedAttr{Policy: unix.SCHED_IDLE}, 0))
		} else {
			err = errors.Join(err, host.SetAffinity(id, []int{1: r.cpu, 2: r.mainCPU}[site]))
		}
	}
	return err
}

func (r *rig) siteCounters() (both [2]stats.Node, err error) {
	for i := range both {
		status, failed := api.NewClient(r.path(fmt.Sprint("site", i+1, ".sock"))).Status(context.Background())
		both[i], err = status.Node, errors.Join(err, failed)
	}
	return both, err
}

// writeSites makes the nodes' files. Each has one capture that enters the domain as a standing flow, and one
// that leaves it as the other's traffic, so that their aggregates are measured.
func (r *rig) writeSites(kept bool) (*proxy, error) {
	if _, err := output(exec.Command("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=bench",
		"-addext", "subjectAltName=IP:127.0.0.1", "-keyout", r.path("site.key"), "-out", r.path("site.pem"))); err != nil {
		return nil, err
	}
	pem, err := os.ReadFile(r.path("site.pem"))
	roots, token := x509.NewCertPool(), rand.Text()
	roots.AppendCertsFromPEM(pem)
	err = errors.Join(err, os.WriteFile(r.path("tokens"), fmt.Appendf(nil, "%s calls\n%s peer:s1\n%s peer:s2\n", token, rand.Text(), rand.Text()), 0o600))
	var listen [3]string
	for site := 1; site <= 2; site++ {
		l, failed := net.Listen("tcp", "127.0.0.1:0")
		if failed != nil {
			return nil, failed
		}
		defer func() { _ = l.Close() }()
		listen[site] = l.Addr().String()
	}
	for site := 1; site <= 2; site++ {
		capture := func(name string, from int, tos uint8) string {
			w := workload{name: fmt.Sprint(name, site), frame: func(i int) packet.Packet {
				p := voice(i)
				p.Src, p.Dst, p.TOS = phoneAt(from, i), phoneAt(3-from, i), tos
				p.Size = g711Frame
				return p
			}}
			_, failed := r.portsFor(w)
			err = errors.Join(err, failed)
			return r.fileOf(w, ".pcap")
		}
		stateFile := ""
		if kept {
			stateFile = fmt.Sprintf("state_file: site%d.state", site)
		}
		text := fmt.Sprintf(`node: s%d
dpdk: {workers: [%d], hugepages: off}
pcn: {dscp: [EF]}
ports:
  - {name: from-phones, device: "net_pcap0,rx_pcap=%s,infinite_rx=1", side: outside, wire: to-wan}
  - {name: to-wan, device: "net_null0,no-rx=1", meter: {threshold: {rate: 100Gbit}, excess: {rate: 125Gbit}}}
  - {name: from-wan, device: "net_pcap1,rx_pcap=%s,infinite_rx=1", wire: to-phones}
  - {name: to-phones, device: "net_null1,no-rx=1", side: outside}
ingress: {flows: [{dst_port: 6000}], %[9]s}
api: {socket: %[5]q, listen: %q, token_file: tokens, tls: {cert: site.pem, key: site.key, ca: site.pem}}
sites: [{name: s1, prefixes: 10.1.0.0/16, api: "https://%s"}, {name: s2, prefixes: 10.2.0.0/16, api: "https://%s"}]
`, site, r.mainCPU, capture("entering", site, 0), capture("leaving", 3-site, efNM), r.path(fmt.Sprint("site", site, ".sock")), listen[site], listen[1], listen[2], stateFile)
		err = errors.Join(err, os.RemoveAll(r.path(fmt.Sprint("site", site, ".state"))), os.WriteFile(r.path(fmt.Sprint("site", site, ".yaml")), []byte(text), 0o600))
	}
	return &proxy{address: listen[1], token: token, roots: roots, idle: make(chan *bufio.ReadWriter, proxyConnections)}, err
}

func phoneAt(site, n int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(site), byte(n >> 8), byte(n)})
}

func phoneSDP(site, call int) string {
	return fmt.Sprintf("v=0\r\no=- %d 1 IN IP4 %s\r\ns=-\r\nc=IN IP4 %[2]s\r\nt=0 0\r\nm=audio 4000 RTP/AVP 9 8 0 18 101\r\n"+
		"a=rtpmap:9 G722/8000\r\na=rtpmap:8 PCMA/8000\r\na=rtpmap:0 PCMU/8000\r\na=rtpmap:18 G729/8000\r\na=fmtp:18 annexb=no\r\n"+
		"a=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-16\r\na=ptime:20\r\na=sendrecv\r\n", call, phoneAt(site, call))
}

func (p *proxy) post(call int, step, sdp string) error {
	conn := <-p.idle
	defer func() { p.idle <- conn }()
	fmt.Fprintf(conn, "POST /v1/calls/%d@bench/%s HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%s", call, step, p.token, len(sdp), sdp)
	if err := conn.Flush(); err != nil {
		return err
	}
	resp, err := http.ReadResponse(conn.Reader, nil)
	if err != nil {
		return err
	}
	body, err := io.ReadAll(resp.Body)
	if resp.StatusCode == http.StatusConflict {
		err = fmt.Errorf("%w: %s", errNoRoom, body)
	} else if resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s of call %d: %s %s", step, call, resp.Status, body)
	}
	return errors.Join(err, resp.Body.Close())
}

func (p *proxy) offer(call int) error {
	return p.post(call, "offer?to="+phoneAt(2, call).String(), phoneSDP(1, call))
}

// fill sets up the calls in progress, as fast as the nodes' pace allows.
func (p *proxy) fill() {
	const callers = 4
	var filling sync.WaitGroup
	deadline := time.Now().Add(2 * time.Minute)
	for first := range callers {
		filling.Go(func() {
			for call := first; call < standingCalls; call += callers {
				err := p.offer(call)
				for ; err != nil && time.Now().Before(deadline); err = p.offer(call) {
					time.Sleep(100 * time.Millisecond)
				}
				p.record(cmp.Or(err, p.post(call, "answer", phoneSDP(2, call))))
			}
		})
	}
	filling.Wait()
}

// churn replaces calls at a steady rate. An offer's time counts from when it was due, however busy the nodes are.
func (p *proxy) churn(perSecond int) {
	var calling sync.WaitGroup
	began := time.Now()
	p.offers = nil
	for n := range perSecond * offerSeconds {
		due, call := began.Add(time.Duration(n)*time.Second/time.Duration(perSecond)), standingCalls+p.replaced
		p.replaced++
		time.Sleep(time.Until(due))
		// No one waits for another's answer to hang up.
		calling.Go(func() { p.record(p.post(call-standingCalls, "end", "")) })
		calling.Go(func() {
			err := p.offer(call)
			if errors.Is(err, errNoRoom) { // it lowers the rate
				return
			}
			ms := 1000 * time.Since(due).Seconds()
			p.record(errors.Join(err, p.post(call, "answer", phoneSDP(2, call))), ms)
		})
	}
	calling.Wait()
}

func (p *proxy) record(err error, ms ...float64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.err, p.offers = cmp.Or(p.err, err), append(p.offers, ms...)
}
