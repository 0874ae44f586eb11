//go:build sip

package test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"pcnd/internal/base/capture"
	"pcnd/internal/control/calls"
	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

var storySites = []string{"london", "paris", "rome"}

// story is examples/domain, with a shell in it.
type story struct {
	t        *testing.T
	dir      string
	pid      int
	commands io.Writer
	output   *bufio.Scanner
}

func exampleDomain(t *testing.T, dir string, command ...string) *exec.Cmd {
	testenv.NeedRoot(t)
	testenv.NeedTool(t, "sipp")
	cmd := exec.Command("../examples/domain/run", command...)
	cmd.Env = append(os.Environ(), "PCND="+lab.Binary(t), "KEEP="+dir, "PAGE=0")
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

func newStory(t *testing.T) *story {
	s := &story{t: t, dir: lab.Dir(t)}
	cmd := exampleDomain(t, s.dir, "bash")
	log, read := testenv.LogFile(t)
	cmd.Stderr = log
	in, err := cmd.StdinPipe()
	must(t, err)
	s.commands, s.output = in, startLines(t, cmd)
	s.pid = cmd.Process.Pid
	t.Cleanup(func() {
		if err := errors.Join(in.Close(), cmd.Wait()); err != nil || t.Failed() {
			t.Errorf("%v\n%s\n%s\n%s", err, read(), s.file("kamailio.log"), s.file("london.log"))
		}
	})
	s.run("true")
	return s
}

func (s *story) run(command string) {
	s.t.Helper()
	fmt.Fprintf(s.commands, "{ %s; } >&2; echo $?\n", command)
	if !s.output.Scan() || s.output.Text() != "0" {
		s.t.Fatalf("%s: status %q", command, s.output.Text())
	}
}

func (s *story) file(name string) string   { return lab.ReadFile(s.t, filepath.Join(s.dir, name)) }
func (s *story) socket(site string) string { return filepath.Join(s.dir, site+".sock") }

// logged returns the rest of each line that SIPp has logged of an event, by call.
func (s *story) logged(party, event string) map[string]string {
	files, err := filepath.Glob(filepath.Join(s.dir, "*-"+party+"*.log"))
	must(s.t, err)
	found := map[string]string{}
	for _, file := range files {
		for line := range strings.Lines(lab.ReadFile(s.t, file)) {
			if f := strings.Fields(line); len(f) > 1 && f[1] == event {
				found[f[0]] = f[len(f)-1]
			}
		}
	}
	return found
}

// wantCleanRTP checks that so many streams reach a site's phones, coloured and without a gap.
func (s *story) wantCleanRTP(site string, streams int) {
	var pcap bytes.Buffer
	cmd := lab.Command(s.t, s.dir, "capture", "--socket", s.socket(site), "--port", "phones", "--direction", "tx", "--duration", "2s", "-w", "-")
	cmd.Stdout = &pcap
	must(s.t, cmd.Run())
	frames, err := capture.NewReader(&pcap, site)
	must(s.t, err)
	last := map[layers.UDPPort]uint16{}
	for f, err := frames.Next(); !errors.Is(err, io.EOF); f, err = frames.Next() {
		must(s.t, err)
		p := gopacket.NewPacket(f.Data, layers.LayerTypeEthernet, gopacket.Default)
		udp, _ := p.TransportLayer().(*layers.UDP)
		if udp == nil || len(udp.Payload) != 172 {
			continue
		}
		sequence, tos := binary.BigEndian.Uint16(udp.Payload[2:]), p.NetworkLayer().(*layers.IPv4).TOS
		if before, known := last[udp.DstPort]; known && sequence != before+1 || tos != 0xb8 {
			s.t.Fatalf("%s, port %d: packet %d follows %d, with TOS %#x", site, udp.DstPort, sequence, before, tos)
		}
		last[udp.DstPort] = sequence
	}
	if len(last) != streams {
		s.t.Errorf("%s gets %d streams, want %d", site, len(last), streams)
	}
}

func TestSIPStory(t *testing.T) {
	s := newStory(t)
	active := func() int { return len(listCalls(t, s.socket("london"), calls.Active)) }
	s.run("dial london paris 8 & one=$!; dial london rome 8 && wait $one && dial paris rome 1 && dial london paris 16")
	busy, rang := s.logged("callers", "busy"), s.logged("callees", "rang")
	for id, reason := range busy {
		if _, did := rang[id]; did || !strings.Contains(reason, "cause=34") {
			t.Errorf("%s heard busy with %s, and rang: %t", id, reason, did)
		}
	}
	before := active()
	if len(busy) == 0 || before != len(rang) || before < 1+22 {
		t.Fatalf("%d calls are active, %d rang and %d heard busy", before, len(rang), len(busy))
	}

	// Both ends of most calls crash.
	s.run("kill -9 $(cat paris.pid london.pid)")
	s.run("for site in paris london; do await $site.log test ! -e /proc/$(cat $site.pid) && start_node $site; done")
	if active() != before {
		t.Fatalf("%d of %d calls are restored", active(), before)
	}
	time.Sleep(time.Second)

	// London's link falls to 15 calls, and the way back from Paris to 12. The call from Paris to Rome is on that one too.
	fell := time.Now()
	s.run("node london set wan threshold 1.1Mbit && node london set wan excess 1.3Mbit && node london set wan queue 2.5Mbit && " +
		"node paris set wan threshold 0.9Mbit && node paris set wan excess 1.04Mbit")
	time.Sleep(time.Until(fell.Add(4 * time.Second)))
	left, toLondon := listCalls(t, s.socket("london"), ""), 0
	for _, c := range left {
		if slices.ContainsFunc(c.Reservations, func(r calls.Reservation) bool { return r.To == "london" }) {
			toLondon++
		}
	}
	slowest := 0.0
	for _, party := range []string{"callers", "callees"} {
		byes := s.logged(party, "hung-up")
		for _, at := range byes {
			seconds, err := strconv.ParseFloat(at, 64)
			must(t, err)
			slowest = max(slowest, seconds-float64(fell.UnixMicro())/1e6)
		}
		if len(byes) != before-len(left) {
			t.Errorf("%d %s were hung up, and %d of %d calls are left", len(byes), party, len(left), before)
		}
	}
	t.Logf("%d of %d calls are left on London's link, where 15 fit; the last BYE came after %.1f s", toLondon, before-1, slowest)
	if toLondon > 15 || toLondon < 12 || slowest > 3 {
		t.Error("that is not just enough calls within 3 s")
	}
	s.wantCleanRTP("london", toLondon)
	s.wantCleanRTP("paris", len(slices.DeleteFunc(left, func(c calls.Call) bool {
		return !slices.ContainsFunc(c.Reservations, func(r calls.Reservation) bool { return r.To == "paris" })
	})))

	// A caller gives up, and then every phone dies without a BYE.
	s.run("node london reload && node paris reload")
	in := func(site string) *lab.Namespace {
		return lab.OpenNamespace(t, fmt.Sprintf("/proc/%d/root/run/netns/%s", s.pid, site))
	}
	caller, callee := newPhone(t, in("london"), "10.1.0.1", "10.1.0.1:5060"), newPhone(t, in("rome"), "10.3.0.1", "10.1.0.1:5060")
	time.Sleep(3 * time.Second) // as a link that was marked grows back slowly
	caller.dial("INVITE", "cancelled", "sip:phone@10.3.0.1:5064", sdp("10.1.0.1", g711))
	invite := callee.expect("INVITE")
	callee.reply(invite, "180 Ringing", "")
	caller.expect("180")
	caller.request("CANCEL", "")
	callee.reply(callee.expect("CANCEL"), "200 OK", "")
	callee.reply(invite, "487 Request Terminated", "")
	s.run("for p in /proc/[0-9]*; do if grep -qsx sipp $p/comm; then kill -9 ${p#/proc/}; fi; done") // the domain's own process ids
	testenv.Eventually(t, "all to be released", func() bool {
		return !slices.ContainsFunc(storySites, func(site string) bool {
			n, err := api.NewClient(s.socket(site)).Status(t.Context())
			must(t, err)
			f := n.Ingress.Flows
			return f.Admitted+f.Terminated+n.Ingress.Reservations+len(listCalls(t, s.socket(site), "")) > 0
		})
	})
}

func TestSIPExampleTellsItsStoryAndShowsItsPage(t *testing.T) {
	at := freeAddress(t)
	cmd := exampleDomain(t, "")
	cmd.Env = append(cmd.Env, "PAGE="+strings.TrimPrefix(at, "127.0.0.1:"))
	log, read := testenv.LogFile(t)
	cmd.Stdout, cmd.Stderr = log, log
	must(t, cmd.Start())
	testenv.Eventually(t, "the first calls", func() bool { return strings.Contains(read(), "active") })
	b := newBrowser(t)
	b.open("http://" + at)
	b.await("#tables section", func(text string) bool { return strings.Contains(text, "ringing") && strings.Contains(text, "london") })
	if err := cmd.Wait(); err != nil || strings.Contains(read(), ", 0 were hung up\ncall ") {
		t.Errorf("%v\n%s", err, read())
	}
	lab.WantText(t, read(), "pre_congestion")
}
