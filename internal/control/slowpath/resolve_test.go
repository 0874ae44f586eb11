package slowpath

import (
	"net/netip"
	"testing"
	"time"

	"pcnd/internal/base/stats"
	"pcnd/internal/config"
)

var viaAnswers = arp(7, 2, otherMAC, "10.1.0.2", "10.1.0.1")

func transit(size int) []byte { return ether(7, etherIPv4, udp("10.0.0.2", "198.51.100.1", size)) }

func lanHost(n int) Neighbour {
	return Neighbour{lan, 0, netip.AddrFrom4([4]byte{10, 0, byte(1 + n>>8), byte(n)})}
}

func TestTheNewestHeldPacketsLeaveInOrder(t *testing.T) {
	r := newRig(t, node)
	o := only(t, r.sendTo(via, transit(0)))
	want(t, "request's MAC", o.dstMAC(), broadcastMAC)
	want(t, "request", o.Data()[18:46], arpBody(1, portMACs[core], "10.1.0.1", config.MAC{}, "10.1.0.2"))
	for size := 1; size < maxHeldPackets+2; size++ {
		want(t, "further requests", len(r.sendTo(via, transit(size))), 0)
	}
	out := r.send(KindNeighbour, core, viaAnswers)
	out = append(out, r.sendTo(via, transit(maxHeldPackets+2))...) // punted before the answer took effect
	want(t, "released", len(out), maxHeldPackets+1)
	for i, o := range out {
		want(t, "frame", o.Data(), append(otherMAC[:], transit(i + 2)[6:]...))
		want(t, "transmitted on core", o.port == core && !o.received, true)
	}
	want(t, "counters", r.Counters(), stats.SlowPath{Released: maxHeldPackets + 1, Abandoned: 2, Solicitations: 1})
}

func TestSilenceEndsInHostUnreachable(t *testing.T) {
	for _, c := range []struct {
		to       Neighbour
		frame    []byte
		flow     string
		typeCode []byte
	}{
		{via, transit(1), "10.0.0.1>10.0.0.2", []byte{3, 1}},
		{neighbour6, framed(udp("2001:db9::9", host6, 1)), us6 + ">2001:db9::9", []byte{1, 3}},
	} {
		r := newRig(t, node)
		r.sendTo(c.to, c.frame)
		r.sendTo(c.to, labelled(udp("10.0.0.2", "198.51.100.1", 1), 200))
		want(t, "early retries", len(r.wait(900*time.Millisecond)), 0)
		want(t, "retries", len(r.wait(2*time.Second)), 2)
		o := only(t, r.wait(100*time.Millisecond))
		flow, m := o.icmp(t)
		want(t, "flow", flow, c.flow)
		want(t, "type and code", m[:2], c.typeCode)
		want(t, "routed", o.received, true)
		want(t, "abandoned", r.Counters().Abandoned, 2)
		want(t, "state", r.state(c.to), "absent")
	}
}

func TestNeighboursAreProbedAndTheSilentDeleted(t *testing.T) {
	r := newRig(t, node)
	r.sendTo(via, transit(1))
	for range 2 {
		want(t, "awaited", r.awaited[via], true)
		r.send(KindNeighbour, core, viaAnswers)
		want(t, "awaited after its answer", r.awaited[via], false)
		want(t, "state", r.state(via), "reachable")
		want(t, "probe's MAC", only(t, r.wait(30*time.Second)).dstMAC(), otherMAC)
		want(t, "state", r.state(via), "stale")
		want(t, "still in use", r.installed[via], otherMAC)
	}
	want(t, "probes", len(r.wait(3*time.Second)), 2)
	want(t, "left", len(r.installed)+len(r.awaited)+len(r.Neighbours()), 0)
}

func TestWhatCannotLeaveIsAbandoned(t *testing.T) {
	r := newRig(t, node)
	for _, n := range []Neighbour{{lan, 0, addr("10.0.255.255")}, {lan, 0, addr("10.0.0.1")}, {lan, 3, addr("10.0.0.2")}, {}} {
		want(t, "frames", len(r.sendTo(n, transit(1))), 0)
	}
	r.sendTo(via, []byte{1})
	r.sendTo(lanHost(0), transit(1))
	r.sendTo(via, transit(1))
	r.full = true
	r.send(KindNeighbour, core, viaAnswers)
	r.Flush()
	want(t, "abandoned", r.Counters().Abandoned, 7)

	r.full = false
	only(t, r.sendTo(via, transit(1)))
	want(t, "installed once there is room", r.installed[via], otherMAC)
}

func TestHeldBytesAreBounded(t *testing.T) {
	r, huge := newRig(t, node), make([]byte, 262144)
	for n := range 40 {
		r.sendTo(lanHost(n), huge)
	}
	want(t, "held", r.Counters().Held, 12)
	r.sendTo(via, huge)
	want(t, "held with a next hop's", r.Counters().Held, 13)
}

func TestFloodsSpareNextHops(t *testing.T) {
	tell := func(r *rig, op byte, n Neighbour) {
		r.send(KindNeighbour, lan, arp(0, op, hostMAC, n.Addr.String(), "10.0.0.1"))
	}
	frame, working := transit(1), lanHost(30000)
	for name, c := range map[string]struct {
		step    func(*rig, Neighbour)
		entries int
	}{
		"ARP flood":     {func(r *rig, n Neighbour) { tell(r, 1, n) }, maxUnsolicited},
		"scan":          {func(r *rig, n Neighbour) { r.sendTo(n, frame) }, maxIncomplete + 1},
		"answered scan": {func(r *rig, n Neighbour) { r.sendTo(n, frame); tell(r, 2, n) }, maxDynamic - viaReserve - 1},
	} {
		r := newRig(t, node)
		tell(r, 1, working)
		for n := range maxDynamic + 100 {
			c.step(r, lanHost(n))
		}
		want(t, name+": entries", len(r.Neighbours()), c.entries)
		want(t, name+": working neighbour", r.installed[working], hostMAC)

		r.sendTo(via, frame)
		for n := range maxIncomplete + 1 {
			c.step(r, lanHost(20000+n))
		}
		want(t, name+": released", only(t, r.send(KindNeighbour, core, viaAnswers)).dstMAC(), otherMAC)

		r.wait(time.Minute)
		want(t, name+": left", len(r.Neighbours())+len(r.installed)+len(r.awaited)+r.table.unsolicited+r.table.heldBytes, 0)
	}
}
