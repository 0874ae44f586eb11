//go:build sip

package test

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"pcnd/internal/control/calls"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// debianConfig is Debian's kamailio.cfg with the manual's diff, each of whose additions follows a line.
func debianConfig(t *testing.T) string {
	config := lab.ReadFile(t, "/etc/kamailio/kamailio.cfg")
	_, diff, _ := strings.Cut(lab.ReadFile(t, "../docs/calls.md"), "```diff\n")
	diff, _, _ = strings.Cut(diff, "```")
	for _, m := range regexp.MustCompile(`(?m)^ (.*\n)((?:\+.*\n)+)`).FindAllStringSubmatch(diff, -1) {
		line := strings.TrimSpace(m[1]) + "\n"
		if strings.Count(config, line) != 1 {
			t.Fatalf("Debian's file does not have this line once: %s", line)
		}
		config = strings.Replace(config, line, line+strings.ReplaceAll("\n"+m[2], "\n+", "\n"), 1)
	}
	return strings.NewReplacer("https://10.1.0.1:7070", "http://127.0.0.1:7070", "/usr/share/pcnd", filepath.Join(testenv.Root(t), "deploy")).Replace(strings.Replace(config, "#!define PCND_CA", "# PCND_CA", 1))
}

func startKamailio(t *testing.T, ns *lab.Namespace, config string) {
	testenv.NeedTool(t, "kamailio")
	dir := lab.Dir(t)
	log, read := testenv.LogFile(t)
	cmd := exec.Command("unshare", "--pid", "--fork", "--kill-child",
		"kamailio", "-DD", "-E", "-f", writeFile(t, dir, "kamailio.cfg", config), "-Y", dir, "-w", dir, "-l", "udp:127.0.0.1:5060")
	cmd.Stderr, cmd.SysProcAttr = log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	must(t, ns.Do(cmd.Start))
	t.Cleanup(func() {
		_, _ = cmd.Process.Kill(), cmd.Wait() // that is its only end
		if t.Failed() || strings.Contains(read(), "ERROR") {
			t.Errorf("Kamailio's log:\n%s", read())
		}
	})
	testenv.Eventually(t, "Kamailio to listen", func() bool { return strings.Contains(ns.Run("ss", "-lun"), ":5060") })
}

func TestSIPThroughDebiansKamailio(t *testing.T) {
	const proxy, desk = "127.0.0.1:5060", "sip:desk@127.0.0.1"
	l := newSiteLab(t, "")
	l.ns = lab.NewNamespace(t)
	l.ns.IP("link set lo up")
	l.start("b")
	l.start("c")
	l.keys += "\napi: {listen: '127.0.0.1:7070'}"
	l.start("a")
	startKamailio(t, l.ns, debianConfig(t))
	a, b, c := newPhone(t, l.ns, alice, proxy), newPhone(t, l.ns, bob, proxy), newPhone(t, l.ns, carol, proxy)
	for _, p := range []*phone{b, c} {
		p.dial("REGISTER", "register"+p.address, desk, "")
		p.expect("200")
	}
	refused := func(id, body, status, reason string) {
		t.Helper()
		a.dial("INVITE", id, desk, body)
		lab.WantText(t, a.expect(status).header("Reason"), reason)
		a.request("ACK", "")
	}
	l.mark("a", "b", true)
	l.mark("c", "a", true)
	refused("busy", sdp(alice, g711), "486", `cause=34;text="pre_congestion"`)
	refused("busy-late", "", "486", "pre_congestion")
	refused("hostile", sdp(alice, "m=video 2 RTP/AVP 96|b=AS:99999999"), "488", "bad_sdp")
	l.await("", "", "")

	// One fork has room, and is cancelled.
	l.mark("a", "b", false)
	a.dial("INVITE", "cancelled", desk, sdp(alice, g711))
	invite := b.expect("INVITE")
	b.reply(invite, "180 Ringing", "")
	a.expect("180")
	l.await("room to b 92", "room to a 92", "")
	a.request("CANCEL", "")
	b.reply(b.expect("CANCEL"), "200 OK", "")
	b.reply(invite, "487 Request Terminated", "")
	a.expect("487")
	a.request("ACK", "")
	l.await("", "", "")

	// Both ring, one with early media, and the other picks up. The id needs escaping everywhere.
	l.mark("c", "a", false)
	const id = `a/b?c"d\e%2f+<f>@host`
	a.dial("INVITE", id, desk, sdp(alice, g711))
	invite, lost := b.expect("INVITE"), c.expect("INVITE")
	if b.hasHad("busy") || c.hasHad("busy") || c.hasHad("cancelled") {
		t.Error("a phone rang for a call that had no room to reach it")
	}
	c.reply(lost, "183 Session Progress", sdp(carol, g711))
	a.expect("183")
	l.await("admitted 127.3.0.5:4000 92, room to b 92", "room to a 92", toAlice)
	b.reply(invite, "200 OK", sdp(bob, g729))
	a.expect("200")
	a.request("ACK", "")
	b.expect("ACK")
	c.reply(c.expect("CANCEL"), "200 OK", "")
	c.reply(lost, "487 Request Terminated", "")
	l.await("admitted 127.2.0.5:4000 28", "admitted 127.1.0.5:4000 28", "")

	// The callee asks for a faster codec, and then the caller holds the call.
	l.mark("a", "b", true)
	b.request("INVITE", sdp(bob, g711))
	b.expect("488")
	b.request("ACK", "")
	l.mark("a", "b", false)
	b.request("INVITE", sdp(bob, g711))
	a.reply(a.expect("INVITE"), "200 OK", sdp(alice, g711))
	b.expect("200")
	b.request("ACK", "")
	l.await(toBob, toAlice)
	a.request("INVITE", sdp(alice, g711+"|m=video 2 RTP/AVP 96"))
	b.reply(b.expect("INVITE"), "488 Not Acceptable Here", "")
	a.expect("488")
	a.request("ACK", "")
	l.await(toBob, toAlice)
	a.request("UPDATE", sdp(alice, g711+"|a=sendonly"))
	b.reply(b.expect("UPDATE"), "200 OK", sdp(bob, g711+"|a=recvonly"))
	a.expect("200")
	l.awaitCalls(calls.Held, 1)

	l.nodes["a"].Pcnd(0, "call", "end", id)
	for _, p := range []*phone{a, b} {
		p.reply(p.expect("BYE"), "200 OK", "")
	}
	l.await("", "", "")
	l.awaitCalls("", 0)

	// A late offer, and a BYE from the callee.
	l.mark("c", "a", true)
	a.dial("INVITE", "late", desk, "")
	b.reply(b.expect("INVITE"), "200 OK", sdp(bob, g711))
	a.expect("200")
	a.request("ACK", sdp(alice, g711))
	b.expect("ACK")
	l.await(toBob, toAlice, "")
	b.request("BYE", "")
	a.reply(a.expect("BYE"), "200 OK", "")
	l.await("", "", "")

	// An offer in a PRACK.
	a.dial("INVITE", "prack", desk, sdp(alice, g729))
	invite = b.expect("INVITE")
	b.reply(invite, "183 Session Progress", sdp(bob, g729))
	a.expect("183")
	a.request("PRACK", sdp(alice, g711))
	b.reply(b.expect("PRACK"), "200 OK", sdp(bob, g711))
	l.await(toBob, toAlice)
	b.reply(invite, "603 Decline", "")
	l.await("", "")

	// Calls go on, unadmitted, while the node is down.
	l.nodes["a"].Stop()
	a.dial("INVITE", "alone", desk, sdp(alice, g711))
	b.expect("INVITE")
}
