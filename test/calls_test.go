package test

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"pcnd/internal/control/calls"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

const (
	alice, bob, carol = "127.1.0.5", "127.2.0.5", "127.3.0.5"
	toAlice, toBob    = "admitted 127.1.0.5:4000 92", "admitted 127.2.0.5:4000 92"
)

func TestACallFromOfferToEnd(t *testing.T) {
	l, id := newSiteLab(t, "", "a", "b", "c"), `<b>/"%2f?#@host`
	l.post(200, "", id, "offer?to=b&priority=3", sdp(alice, g711))
	l.await("room to b 92", "room to a 92")
	l.post(200, "", id, "answer", sdp(bob, g729))
	l.await("admitted 127.2.0.5:4000 28", "admitted 127.1.0.5:4000 28")
	l.nodes["a"].Pcnd(0, "call", "list").WantStdout(id, "active", "a, b", " 3 ")
	l.nodes["a"].Pcnd(0, "call", "show", id).WantStdout("udp,127.1.0.5:0,127.2.0.5:4000")

	// A refresh is not judged. A faster codec is, and its refusal leaves the call as it was.
	l.mark("b", "a", true)
	l.post(200, "", id, "offer", sdp(alice, g711))
	l.post(200, "", id, "answer", sdp(bob, g729))
	l.post(200, "", id, "offer?by=callee", sdp(bob, g711+"|a=sendonly"))
	l.post(409, "pre_congestion", id, "offer?by=callee", sdp(bob, g711))
	l.await("admitted 127.2.0.5:4000 28", "admitted 127.1.0.5:4000 28")
	l.mark("b", "a", false)
	l.post(200, "", id, "offer?by=callee", sdp(bob, g711))
	l.post(200, "", id, "answer?by=caller", sdp(alice, g711))
	l.await(toBob, toAlice)

	// Hold and its end need no room.
	l.mark("a", "b", true)
	l.post(200, "", id, "offer", sdp("0.0.0.0", g711+"|a=inactive"))
	if c := l.post(200, "", id, "answer", sdp(bob, g711+"|a=inactive")); c.State != calls.Held {
		t.Errorf("on hold, it is %+v", c)
	}
	l.connect(id, alice, bob)
	l.await(toBob, toAlice)

	// It is passed to a third site, and an operator ends it.
	l.post(200, "", id, "offer?by=callee", sdp(carol, g711))
	l.post(200, "", id, "answer?by=caller", sdp(alice, g711))
	l.await("admitted 127.3.0.5:4000 92", "", toAlice)
	l.nodes["a"].Pcnd(0, "call", "end", id)
	l.await("terminated 127.3.0.5:4000 92", "", "terminated 127.1.0.5:4000 92")
	l.nodes["a"].Pcnd(0, "call", "list", "--state", "ended").WantStdout("ended (operator)")
	l.post(409, "call_ended", id, "offer", sdp(alice, g711))
	l.post(200, "", id, "end", "")
	l.await("", "", "")
	l.nodes["a"].Pcnd(1, "call", "show", id).WantStderr("unknown_call")
	lab.WantText(t, socketClient(t, l.nodes["a"]).get("/metrics"), "pcnd_calls_answered_total 1", `pcnd_calls_endings_total{cause="operator"} 1`)
}

func TestCallsOfEveryShape(t *testing.T) {
	l := newSiteLab(t, "", "a", "b", "c")
	done := func() {
		t.Helper()
		l.post(200, "", "x", "end", "")
		l.await("", "", "")
	}
	// Whole or not at all.
	l.mark("b", "a", true)
	l.post(409, "pre_congestion", "x", "offer?to="+bob, sdp(alice, g711))
	l.await("", "")
	l.awaitCalls("", 0)
	// An emergency call, and one within a site.
	l.post(200, "", "x", "offer?priority=255&to="+bob, sdp(alice, g711))
	l.await("room to b 92", "room to a 92")
	done()
	l.connect("x", bob, "127.2.0.6")
	l.await("", "")
	done()
	// An answer from where there is no room, as the offer's way was not known.
	l.post(200, "", "x", "offer", sdp(alice, g711))
	l.post(409, "pre_congestion", "x", "answer?early=true", sdp(bob, g711))
	socketClient(t, l.nodes["a"]).want(409, "pre_congestion", "POST /v1/calls/x/answer", "")
	l.awaitCalls(calls.Ended, 1)
	done()

	// Forks, of which one is refused and one sends early media.
	l.post(200, "", "x", "offer?to="+carol, sdp(alice, g711))
	l.post(409, "pre_congestion", "x", "offer?to="+bob, sdp(alice, g711))
	l.mark("b", "a", false)
	l.post(200, "", "x", "offer?to="+bob, sdp(alice, g711))
	l.post(200, "", "x", "answer?early=true&fork=c", sdp(carol, g711))
	l.await("admitted 127.3.0.5:4000 92, room to b 92", "room to a 92", toAlice)
	l.post(200, "", "x", "answer?fork=b", sdp(bob, g711))
	l.post(200, "", "x", "answer?fork=c", sdp(carol, g711))
	l.await(toBob, toAlice, "")
	done()

	// A late offer, for IPv6 behind a proxy that speaks IPv4.
	l.post(200, "", "x", "offer?from="+alice+"&to="+bob, "")
	l.await("room to b 92", "room to a 92")
	l.post(422, "no_offer", "x", "answer", sdp(bob, g711))
	l.post(200, "", "x", "offer?by=callee&fork=b", sdp("2001:db8:2::5", g711))
	l.post(200, "", "x", "answer?by=caller&fork=b", sdp("2001:db8:1::5", g711))
	l.await("admitted [2001:db8:2::5]:4000 102", "admitted [2001:db8:1::5]:4000 102")
	done()

	// One whose offer turns out too large.
	l.post(200, "", "x", "offer?from="+alice+"&to="+carol, "")
	l.mark("a", "c", true)
	l.post(200, "", "x", "offer?by=callee", sdp(carol, "m=video 2 RTP/AVP 96"))
	socketClient(t, l.nodes["a"]).want(409, "pre_congestion", "POST /v1/calls/x/answer?by=caller", sdp(alice, "m=video 2 RTP/AVP 96"))
	l.awaitCalls(calls.Ended, 1)
	done()

	// Between two other sites, and picked up without new SDP.
	l.post(200, "", "x", "offer?to=c", sdp(bob, g711))
	l.post(200, "", "x", "answer?early=true", sdp(carol, g711))
	l.post(200, "", "x", "answer", "\n")
	l.await("", "admitted 127.3.0.5:4000 92", toBob)
	l.awaitCalls(calls.Active, 1)
	done()

	l.post(400, "bad_sdp", "x", "offer", "v=0\r\nm=")
	l.post(413, "invalid", "x", "offer", strings.Repeat("v", 1<<17))
	l.post(400, "invalid", "x", "offer?to=nowhere", "")
	l.post(400, "invalid", "x\x1b", "offer", "")
	l.post(404, "unknown_call", "x", "answer", sdp(bob, g711))
}

func TestCallsExpireIfNothingFollows(t *testing.T) {
	l := newSiteLab(t, "calls: {ring_time: 2s, silence: 3s}", "a", "b")
	l.post(200, "", "rings", "offer?to=b", sdp(alice, g711))
	l.connect("silent", "127.1.0.6", bob)
	l.connect("held", alice, bob)
	l.post(200, "", "held", "offer", sdp(alice, g711+"|a=inactive"))
	l.post(200, "", "held", "answer", sdp(bob, g711+"|a=inactive"))
	l.post(200, "", "held", "offer", sdp(alice, g711+"|m=video 2 RTP/AVP 96")) // which the callee rejects
	l.await(toBob, toAlice)
	if c := l.nodes["a"].Status().Calls; c.Held != 1 || c.Endings["unanswered"] != 1 || c.Endings["silent"] != 1 {
		t.Errorf("the counters are %+v", c)
	}
	l.nodes["a"].Kill()
	testenv.Eventually(t, "the lease at b to end", func() bool { return l.holds("b") == "" })
}

func TestCallsOutlastRestartsAndReloads(t *testing.T) {
	l := newSiteLab(t, "calls: {silence: 1h}", "a", "b")
	l.connect("talks", alice, bob)
	l.post(200, "", "rings", "offer?to=b", sdp("127.1.0.6", g729))
	restart := func(node string) {
		l.nodes[node].Kill()
		l.start(node)
	}
	restart("b")
	if got := l.holds("b"); !strings.HasPrefix(got, toAlice) {
		t.Errorf("b restores %q", got)
	}
	restart("a")
	l.mark("b", "a", true)
	l.post(200, "", "rings", "answer", sdp("127.2.0.6", g729))
	l.post(200, "", "rings", "end", "")
	l.await(toBob, toAlice)

	a := l.nodes["a"]
	a.WriteConfig(strings.Replace(l.config("a"), "sites:\n", "sites:\n- {name: d, prefixes: 127.4.0.0/16, api: 'unix:///none'}\n", 1))
	a.Pcnd(0, "reload")
	if s := a.Status().Ingress.Aggregates; len(s) != 3 || s["a-b"].Calls != 1 || l.holds("a") != toBob {
		t.Errorf("after a site was added: %+v", s)
	}

	// A node that has lost its state is given it again.
	l.nodes["b"].Kill()
	must(t, os.Remove(l.dir+"/b.state"))
	l.start("b")
	restart("a")
	l.await(toBob, toAlice)

	// A call that ends while the far node is down is released there later.
	l.nodes["b"].Kill()
	l.post(200, "", "talks", "end", "")
	l.start("b")
	l.await("", "")
}

func TestANodeThatIsSlowOrDownFollowsLostContact(t *testing.T) {
	l := newSiteLab(t, "", "a", "b")
	l.nodes["b"].Signal(syscall.SIGSTOP)
	l.post(409, "lost_contact", "slow", "offer?to=b", sdp(alice, g711))
	l.post(409, "lost_contact", "down", "offer?to=c", sdp(alice, g711))
	l.nodes["b"].Signal(syscall.SIGCONT)
	l.await("", "")

	l.keys = siteDecision + ", lost_contact: admit}"
	l.nodes["a"].WriteConfig(l.config("a"))
	l.nodes["a"].Pcnd(0, "reload")
	l.connect("down", alice, carol)
	l.start("c")
	l.await("admitted 127.3.0.5:4000 92", "", toAlice)
}

func TestATerminationAtTheFarNodeEndsTheCall(t *testing.T) {
	l := newSiteLab(t, "", "a", "b", "c")
	l.connect("x", alice, bob)
	tell := func(site, id string) {
		socketClient(t, l.nodes["a"]).want(200, "", "POST /v1/reservations", `{"site": "`+site+`", "reservations": [{"call": "`+id+`", "to": "a", "state": "terminated"}]}`)
	}
	tell("c", "x") // which has no part in it
	l.connect("x", alice, bob)
	tell("b", "x")
	l.await("terminated 127.2.0.5:4000 92", "terminated 127.1.0.5:4000 92")
	tell("b", "forgotten in a restart")
	l.awaitCalls(calls.Ended, 2)
	lab.WantText(t, socketClient(t, l.nodes["a"]).get("/v1/calls?state=ended&limit=1"), `"next":"forgotten in a restart"`, `"cause":"terminated"`)
}
