package test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/dpdk/host"
	"pcnd/internal/testenv/lab"
)

const starPorts = `
ports:
  - {name: a, device: "net_tap0,iface=a", mac: "02:00:00:00:00:01", addresses: [10.1.0.1/16]}
  - {name: c, device: "net_tap1,iface=c", addresses: [10.3.0.1/16]}
  - {name: b, device: "net_tap2,iface=b", addresses: [10.2.0.1/16]}
`

var (
	routerMAC, hostMAC = packet.MAC{2, 0, 0, 0, 0, 1}, packet.MAC{2, 0, 0, 0, 0, 2}
	starA, starB       = netip.MustParseAddr("10.1.0.2"), netip.MustParseAddr("10.2.0.2")
)

// arpRequest asks for the router's address on port a.
func arpRequest(sender netip.Addr) []byte {
	return slices.Concat([]byte("\xff\xff\xff\xff\xff\xff"), hostMAC[:], []byte("\x08\x06\x00\x01\x08\x00\x06\x04\x00\x01"),
		hostMAC[:], sender.AsSlice(), make([]byte, 6), []byte{10, 1, 0, 1})
}

func expiring() []byte {
	return packet.Packet{SrcMAC: hostMAC, DstMAC: routerMAC, Src: starA, Dst: starB, TTL: 1, DstPort: 9}.Bytes()
}

func TestRouterForwardsThroughAFlood(t *testing.T) {
	const rounds, perRound = 8, 5000 // a round fits the TAP's queue, so the kernel loses nothing
	for _, flood := range []struct {
		name, drop string
		frame      func(i int) []byte
	}{
		{"expiring", "ttl_expired", func(int) []byte { return expiring() }},
		{"ARP", "slow_path_limit", func(i int) []byte {
			return arpRequest(netip.AddrFrom4([4]byte{10, 1, byte(1 + i>>8), byte(i)}))
		}},
	} {
		t.Run(flood.name, func(t *testing.T) {
			r := newIsolated(t, idleSleep+starPorts).Start()
			a, b := attachHost(t, r, "a", "10.1.0.2/16"), attachHost(t, r, "b", "10.2.0.2/16")
			pingOnce(a, "10.1.0.1")
			link := a.Link("a")
			sender, receiver := a.UDP(netip.AddrPortFrom(starA, 5000), 0), b.UDP(netip.MustParseAddrPort("0.0.0.0:6000"), 0)

			// Amid each round goes a datagram, to an address that the router has yet to resolve.
			for round, to := 0, starB.Next(); round < rounds; round, to = round+1, to.Next() {
				b.IP("address add " + to.String() + "/16 dev b")
				for i := range perRound {
					_, err := link.Write(flood.frame(round*perRound + i))
					must(t, err)
					if i == perRound/2 {
						must(t, sender.Send(to.AsSlice(), netip.AddrPortFrom(to, 6000)))
						r.Status()
					}
				}
				if got, _, err := receiver.Receive(make([]byte, 16)); err != nil || !slices.Equal(got, to.AsSlice()) {
					t.Fatalf("to %v: got %v, %v; counters %+v", to, got, err, r.Status().Node)
				}
			}
			pingOnce(a, starB.String())

			n := r.Stop()
			answered := n.SlowPath.TimeExceeded + n.SlowPath.ARPAnswered
			if most := 100 + 1000*n.ElapsedSeconds; answered < 64 || float64(answered) > most {
				t.Errorf("%d were answered, want 64 to %.0f", answered, most)
			}
			if n.Drops[flood.drop]+n.SlowPath.ARPAnswered < rounds*perRound {
				t.Errorf("the flood is not all counted: drops %v, slow path %+v", n.Drops, n.SlowPath)
			}
		})
	}
}

func TestRouterWithTwoWorkersSendingToOnePort(t *testing.T) {
	const each = 5000
	cpus := host.AllowedCPUs
	// Queues are dealt out in turn, so with one each, a and c have different workers. With more, Linux's hash would choose.
	ports := strings.NewReplacer("name: a,", "name: a, queues: 1,", "name: c,", "name: c, queues: 1,").Replace(starPorts)
	r := newIsolated(t, fmt.Sprintf("dpdk: {idle: sleep, workers: [%d, %d]}", cpus[0], cpus[len(cpus)-1])+ports).Start()
	to := netip.AddrPortFrom(starB, 6000)
	receiver := attachHost(t, r, "b", "10.2.0.2/16").UDP(to, 0)
	var senders []*lab.UDP
	for device, address := range map[string]string{"a": "10.1.0.2", "c": "10.3.0.2"} {
		host := attachHost(t, r, device, address+"/16")
		pingOnce(host, starB.String())
		senders = append(senders, host.UDP(netip.MustParseAddrPort(address+":5000"), 0))
	}
	for range each {
		for s, sender := range senders {
			must(t, sender.Send([]byte{byte(s)}, to))
		}
	}
	var next [2]int
	for range 2 * each {
		got, _, err := receiver.Receive(make([]byte, 16))
		if err != nil {
			t.Fatalf("after %v datagrams: %v", next, err)
		}
		next[got[0]]++
	}
	if next != [2]int{each, each} {
		t.Errorf("%v datagrams came from the two senders", next)
	}
	for i, w := range r.Stop().Workers {
		if w.RxPackets < each {
			t.Errorf("worker %d received only %d packets", i, w.RxPackets)
		}
	}
}
