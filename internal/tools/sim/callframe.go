package sim

import (
	"cmp"
	"net/netip"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/packet"
)

// A call's ports spell its source and its serial number, so that no two calls share a key.
const (
	firstPort       = 1024
	srcPorts        = 1<<16 - firstPort
	portsEachSource = 250
)

func (c *calls) newKey() flow.Key {
	c.serial++
	return flow.Key{
		Proto: flow.Protocols["udp"],
		Src:   netip.AddrPortFrom(c.address(c.Src), uint16(firstPort+c.serial%srcPorts)),
		Dst:   netip.AddrPortFrom(c.address(c.Dst), uint16(firstPort+c.index*portsEachSource+c.serial/srcPorts%portsEachSource)),
	}
}

// address draws a host of a prefix, but neither its first nor its last address if it has others.
func (c *calls) address(p netip.Prefix) netip.Addr {
	for {
		b := p.Addr().AsSlice()
		for bit := p.Bits(); bit < 8*len(b); bit++ {
			b[bit/8] |= byte(c.random.Uint64()&1) << (7 - bit%8)
		}
		a, _ := netip.AddrFromSlice(b)
		if a.BitLen()-p.Bits() < 2 || a != p.Addr() && p.Contains(a.Next()) {
			return a
		}
	}
}

// A payload ends with this and its source's index.
const signature = "sim"

func sourceOf(frame []byte) (index int, ok bool) {
	last := len(frame) - 1
	if last < len(signature) || string(frame[last-len(signature):last]) != signature {
		return 0, false
	}
	return int(frame[last]), true
}

func (c *calls) buildFrame(key flow.Key) []byte {
	frame, err := c.host.buildFrame(packet.Packet{
		Src: key.Src.Addr(), Dst: key.Dst.Addr(), SrcPort: key.Src.Port(), DstPort: key.Dst.Port(), TOS: c.dscp << 2,
	}, c.Size, signature, c.index)
	c.host.node.err = cmp.Or(c.host.node.err, err)
	return frame
}
