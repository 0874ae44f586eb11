package route_test

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

const customerTag, serviceTag = 0x8100, 0x88a8

// vlan is a router whose first port has VLAN 7, and the hosts' way of asking for it.
type vlan struct {
	*rig.Rig
	lan
	t   *testing.T
	far netip.Addr
}

func eachVLAN(t *testing.T, test func(v vlan)) {
	t.Helper()
	for far, l := range map[string]lan{
		"198.51.100.1":  {netip.MustParsePrefix("10.0.0.1/16"), arp(1), arp(2)},
		"2001:db8:2::1": {netip.MustParsePrefix("2001:db8:1::1/64"), nd(135, 0, 1), nd(136, 0x60, 2)},
	} {
		t.Run(far, func(t *testing.T) {
			r := rig.New(t, fmt.Sprintf(`
ports:
  - {name: a, mac: "02:00:00:00:00:02", vlan: 7, addresses: ["%s"]}
  - {name: b, addresses: [10.1.0.1/24]}
neighbours: [{address: 10.1.0.2, mac: "02:00:00:00:00:09"}, {address: "%s", mac: "02:00:00:00:00:01"}]
routes: [{prefix: 0.0.0.0/0, via: 10.1.0.2}, {prefix: "::/0", via: 10.1.0.2}]`, l.subnet, l.host(9)))
			r.Send([]byte{0}) // lets it announce its addresses
			test(vlan{r, l, t, addr(far)})
		})
	}
}

func retagged(data []byte, tpid uint16) []byte {
	return slices.Concat(data[:12], []byte{byte(tpid >> 8), byte(tpid)}, data[14:])
}

// to sends a packet from afar to a host on the VLAN.
func (v vlan) to(host int) []frame.Frame {
	p := between(v.far.String(), v.host(host).String())
	return v.Run(frame.Frame{Port: 1, Time: v.Now, Data: p.Bytes()})
}

func (v vlan) from(host int, tpid uint16, ttl uint8) []frame.Frame {
	p := between(v.host(host).String(), v.far.String())
	p.Tags, p.TTL = []packet.Tag{{TPID: tpid, ID: 7}}, ttl
	return v.Send(p.Bytes())
}

func (v vlan) want(what string, out []frame.Frame, tpids ...uint16) {
	v.t.Helper()
	if !slices.EqualFunc(out, tpids, func(f frame.Frame, tpid uint16) bool {
		return f.Port == 0 && slices.Equal(f.Data[12:16], []byte{byte(tpid >> 8), byte(tpid), 0, 7})
	}) {
		v.t.Errorf("%s: got %x, want VLAN 7 in %x", what, out, tpids)
	}
}

func TestAServiceTagIsServedInKind(t *testing.T) {
	eachVLAN(t, func(v vlan) {
		router := v.host(1)
		if out := v.from(2, serviceTag, 64); len(out) != 1 || out[0].Port != 1 {
			v.t.Errorf("a packet from the VLAN became %x", out)
		}
		v.want("the answer", v.Send(retagged(v.request(v.host(2), router), serviceTag)), serviceTag)
		v.want("a packet for the asker", v.to(2), serviceTag)
		v.want("an error", v.from(2, serviceTag, 1), serviceTag)
		v.want("a question for another host", v.to(3), serviceTag)
		v.want("the packet that waited", v.Send(retagged(v.answer(v.host(3), router), serviceTag)), serviceTag)

		v.want("the answer to a third", v.Send(v.request(v.host(4), router)), customerTag)
		v.want("a packet for the third", v.to(4), customerTag)
		v.want("another for the first", v.to(2), serviceTag)
		v.Now += int64(30 * time.Second)
		probes := v.Send([]byte{0})
		slices.SortFunc(probes, func(a, b frame.Frame) int { return int(a.Data[12]) - int(b.Data[12]) })
		v.want("the probes", probes, customerTag, serviceTag, serviceTag)
	})
}

func TestAStaticNeighbourShowsItsTagByAnyPunt(t *testing.T) {
	eachVLAN(t, func(v vlan) {
		v.want("before", v.to(9), customerTag)
		v.want("an error", v.from(9, serviceTag, 1), serviceTag)
		v.want("after", v.to(9), serviceTag)
	})
}

func TestTalkAmongOthersChangesNoTag(t *testing.T) {
	eachVLAN(t, func(v vlan) {
		v.want("a question between hosts", v.Send(retagged(v.request(v.host(2), v.host(3)), serviceTag)))
		v.want("the router's own", v.to(4), customerTag)
	})
}
