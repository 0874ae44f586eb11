package queue_test

import (
	"testing"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

func TestPPPoEIsQueuedAndMarkedByItsIPHeader(t *testing.T) {
	for _, p := range []packet.Packet{rig.IPv4(ect1), rig.IPv6(ect1)} {
		r := rig.New(t, shaped(link))
		p.Session, p.Tags, p.Size = 7, []packet.Tag{{ID: 5}}, 1000
		in := p.Bytes()
		equal(t, "queue", laneOf(r, in), "L")
		out := burst(r, times(20, in))
		last, err := packet.Parse(out[len(out)-1].Data)
		if err != nil || last.TOS != ce || !last.ChecksumOK || last.Session != 7 {
			t.Errorf("the packet that waited longest left as %+v, %v", last, err)
		}
	}
}
