package edge

// #include "probe.h"
import "C"

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"unsafe"

	"pcnd/internal/base/packet"
)

// Link is the way by which a frame comes from outside.
type Link struct {
	Port int
	Dst  packet.MAC
	Tags []packet.Tag

	time     uint64
	coloured bool
}

// ReadLink returns what a worker's struct link_sample holds, if anything.
func ReadLink(sample unsafe.Pointer) (Link, bool) {
	var s C.struct_link_sample
	if !C.link_sample_read((*C.struct_link_sample)(sample), &s) {
		return Link{}, false
	}
	link := Link{Port: int(s.port), Dst: *(*packet.MAC)(unsafe.Pointer(&s.dst)), time: uint64(s.time), coloured: bool(s.coloured)}
	for tag := range slices.Chunk(unsafe.Slice((*byte)(&s.tags[0]), s.tags_len), C.TAG_LEN) {
		control := binary.BigEndian.Uint16(tag[2:])
		link.Tags = append(link.Tags, packet.Tag{TPID: binary.BigEndian.Uint16(tag), Priority: uint8(control >> 13), ID: control & 0xfff})
	}
	return link, true
}

// Supersedes reports whether l says more than other about the way of the next call.
func (l Link) Supersedes(other Link) bool {
	if l.coloured != other.coloured {
		return l.coloured
	}
	return l.time > other.time
}

// Probe returns the frame of a probe as it would come by the link, before it is coloured.
func (l Link) Probe(from packet.MAC, src, dst netip.Addr, dscp uint8) ([]byte, error) {
	return packet.Packet{
		SrcMAC: from, DstMAC: l.Dst, Tags: l.Tags, Src: src, Dst: dst, TOS: dscp << 2, TTL: 64, DF: true,
		SrcPort: C.EDGE_PROBE_PORT, DstPort: C.EDGE_PROBE_PORT, Payload: []byte(C.EDGE_PROBE_TEXT),
	}.Build()
}
