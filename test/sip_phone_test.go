//go:build sip

package test

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pcnd/internal/testenv/lab"
)

// sipMessage is a request or a reply, as text.
type sipMessage string

func (m sipMessage) headers(name string) (values []string) {
	head, _, _ := strings.Cut(string(m), "\r\n\r\n")
	for line := range strings.SplitSeq(head, "\r\n") {
		if value, ok := strings.CutPrefix(line, name+": "); ok {
			values = append(values, value)
		}
	}
	return values
}

func (m sipMessage) header(name string) string { return strings.Join(m.headers(name), ", ") }

// phone sends each message once, through a proxy, and has one call at a time.
type phone struct {
	t       *testing.T
	conn    *net.UDPConn
	proxy   netip.AddrPort
	address string
	seen    []sipMessage

	id, own, far, target, route string // of its dialog
	sequence                    int
}

func newPhone(t *testing.T, ns *lab.Namespace, address, proxy string) *phone {
	p := &phone{t: t, proxy: netip.MustParseAddrPort(proxy), address: address}
	must(t, ns.Do(func() (err error) {
		p.conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address+":5064")))
		return err
	}))
	t.Cleanup(func() { must(t, p.conn.Close()) })
	return p
}

func (p *phone) send(head, body string) sipMessage {
	if body != "" {
		head += "Content-Type: application/sdp\r\n"
	}
	text := fmt.Sprintf("%sContact: <sip:phone@%s>\r\nContent-Length: %d\r\n\r\n%s", head, p.conn.LocalAddr(), len(body), body)
	_, err := p.conn.WriteToUDPAddrPort([]byte(text), p.proxy)
	must(p.t, err)
	return sipMessage(text)
}

// dial begins a dialog, or with REGISTER a registration.
func (p *phone) dial(method, id, uri, body string) {
	p.id, p.target, p.route, p.far = id, uri, "", "<"+uri+">"
	p.own = fmt.Sprintf("<sip:phone@%s>;tag=%s", p.proxy.Addr(), p.address)
	p.request(method, body)
}

func (p *phone) request(method, body string) {
	branch := method
	switch {
	case method == "CANCEL" || method == "ACK" && !strings.HasPrefix(string(p.seen[len(p.seen)-1]), "SIP/2.0 2"):
		branch = "INVITE" // it is of that transaction
	case method != "ACK":
		p.sequence++
	}
	p.send(fmt.Sprintf("%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%s%d\r\n%sFrom: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %[5]d %[1]s\r\nMax-Forwards: 70\r\n",
		method, p.target, p.conn.LocalAddr(), branch, p.sequence, p.route, p.own, p.far, p.id), body)
}

func (p *phone) reply(to sipMessage, status, body string) {
	head := "SIP/2.0 " + status + "\r\n"
	for _, name := range []string{"Via", "Record-Route", "From", "Call-ID", "CSeq"} {
		for _, value := range to.headers(name) {
			head += name + ": " + value + "\r\n"
		}
	}
	p.send(head+"To: "+p.own+"\r\n", body)
}

// expect returns the next message that begins with some text, and takes up the dialog that it makes.
func (p *phone) expect(start string) sipMessage {
	p.t.Helper()
	must(p.t, p.conn.SetReadDeadline(time.Now().Add(lab.Patience/2)))
	for buffer := make([]byte, 1<<16); ; {
		n, err := p.conn.Read(buffer)
		if err != nil {
			p.t.Fatalf("%s awaits %s: %v; it has had %q", p.address, start, err, p.seen)
		}
		m := sipMessage(buffer[:n])
		if slices.Contains(p.seen, m) { // sent again
			continue
		}
		if p.seen = append(p.seen, m); !strings.HasPrefix(strings.TrimPrefix(string(m), "SIP/2.0 "), start) {
			continue
		}
		if start == "INVITE" && m.header("Call-ID") != p.id {
			p.id, p.own, p.far = m.header("Call-ID"), m.header("To")+";tag="+p.address, m.header("From")
		} else if start >= "183" && start < "700" {
			p.far = m.header("To")
		}
		if route := m.header("Record-Route"); route != "" && (start == "INVITE" || start == "183" || start == "200") {
			p.route, p.target = "Route: "+route+"\r\n", strings.Trim(m.header("Contact"), "<>")
		}
		return m
	}
}

// hasHad reports whether a call has reached the phone. It must come after some later call's message.
func (p *phone) hasHad(id string) bool {
	return slices.ContainsFunc(p.seen, func(m sipMessage) bool { return m.header("Call-ID") == id })
}
