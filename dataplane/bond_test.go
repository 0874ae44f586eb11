package dataplane_test

import (
	"fmt"
	"testing"

	"github.com/rs/zerolog"

	"pcnd/internal/dpdk/driver"
	"pcnd/internal/dpdk/host"
	"pcnd/internal/testenv"
)

// lacpInSync is the part of an actor's state that says it collects and distributes.
const lacpInSync = 0x38

// Two bonds of one node face each other, through cables that the test carries.
func TestIdleBondsAgreeByLACPAndThenForward(t *testing.T) {
	ring := func(name string) *driver.RingPort { return newRing(t, name, 1, 1024) }
	west, east := ring("west"), ring("east")
	members := []*driver.RingPort{ring("a0"), ring("b0"), ring("a1"), ring("b1")}
	node := open(t, zerolog.Nop(), fmt.Sprintf(`
dpdk: {workers: [%d, %[1]d], idle: sleep}
ports:
  - {name: west, device: west, wire: a}
  - {name: a, device: "net_bonding0,mode=4,member=a0,member=a1,xmit_policy=l34", mac: "02:00:00:00:00:0a"}
  - {name: b, device: "net_bonding1,mode=4,slave=b0,slave=b1", mac: "02:00:00:00:00:0b"}
  - {name: east, device: east, wire: b}
`, host.AllowedCPUs[0]))

	var agreed [4]bool
	var carried [4]int
	carry := func() {
		for i, member := range members {
			member.Receive(func(frame []byte) {
				const actorState = 32
				if frame[12] == 0x88 && frame[13] == 0x09 {
					agreed[i] = frame[actorState]&lacpInSync == lacpInSync
				} else {
					carried[i]++
				}
				members[i^1].Send(0, [][]byte{frame})
			})
		}
	}
	testenv.Eventually(t, "LACP on every member", func() bool { carry(); return agreed == [4]bool{true, true, true, true} })

	const flows = 200
	for flow := range uint16(flows) {
		p := sized(nm, 200)
		p.SrcPort += flow
		west.Send(0, [][]byte{p.Bytes()})
	}
	arrived := 0
	testenv.Eventually(t, "every frame", func() bool {
		carry()
		arrived += east.Receive(func([]byte) {})
		return arrived == flows
	})
	node.Stop()
	if s := node.Stats(); carried[0] == 0 || carried[2] == 0 || s.Ports["b"].RxPackets != flows || !s.Ports["a"].LinkUp || s.Unaccounted() != 0 {
		t.Errorf("the members carried %v, and the node counted %+v", carried, s)
	}
}
