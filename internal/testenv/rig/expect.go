package rig

import (
	"bytes"
	"maps"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"

	"pcnd/internal/base/packet"
)

// IPv4 returns a packet from 192.0.2.1 to 198.51.100.1 with a TTL of 64 and the given DS byte.
func IPv4(ds uint8, labels ...packet.Label) packet.Packet {
	return packet.Packet{
		SrcMAC: packet.MAC{2, 0, 0, 0, 0, 1}, DstMAC: packet.MAC{2, 0, 0, 0, 0, 2}, Labels: labels,
		Src: netip.MustParseAddr("192.0.2.1"), Dst: netip.MustParseAddr("198.51.100.1"),
		TOS: ds, TTL: 64, SrcPort: 5000, DstPort: 6000, Payload: bytes.Repeat([]byte("pcnd"), 8),
	}
}

// IPv6 is like IPv4, from 2001:db8:1::1 to 2001:db8:2::1.
func IPv6(ds uint8, labels ...packet.Label) packet.Packet {
	p := IPv4(ds, labels...)
	p.Src, p.Dst = netip.MustParseAddr("2001:db8:1::1"), netip.MustParseAddr("2001:db8:2::1")
	return p
}

// IPv4And6 returns both.
func IPv4And6(ds uint8, labels ...packet.Label) []packet.Packet {
	return []packet.Packet{IPv4(ds, labels...), IPv6(ds, labels...)}
}

// Checksum is that of RFC 1071, by code that is not pcnd's.
func Checksum(data []byte) uint16 { return gopacket.FoldChecksum(gopacket.ComputeChecksum(data, 0)) }

// Case is a frame, and what must become of it.
type Case struct {
	In    []byte
	Out   []byte // nil if it is dropped
	Drop  string // the reason, if it is
	Alarm string // the one alarm that it raises, if any
}

// Expect sends a case's frame, and reports to t any difference in its bytes, drops or alarms.
func (r *Rig) Expect(t testing.TB, c Case) {
	t.Helper()
	want := r.Stats()
	if c.Drop != "" {
		want.Drops[c.Drop]++
	}
	if c.Alarm != "" {
		want.Alarms[c.Alarm]++
	}
	if out := r.Cross(c.In); !bytes.Equal(out, c.Out) {
		t.Errorf("frame\n  in %x\n got %x\nwant %x", c.In, out, c.Out)
	}
	if got := r.Stats(); !maps.Equal(got.Drops, want.Drops) || !maps.Equal(got.Alarms, want.Alarms) {
		t.Errorf("drops %v and alarms %v, want %v and %v", got.Drops, got.Alarms, want.Drops, want.Alarms)
	}
}
