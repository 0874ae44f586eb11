package edge

// #include "edge.h"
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
}

// AggregateLink returns the way by which the calls of an aggregate's slot come, if any has.
func (e *Edge) AggregateLink(slot uint16) (Link, bool) {
	return e.bestLink(func(w *C.struct_edge_worker) *C.struct_link_sample { return &w.aggregate_links[slot] })
}

// PortLink returns the way by which frames come to a port, if any has.
func (e *Edge) PortLink(port int) (Link, bool) {
	return e.bestLink(func(w *C.struct_edge_worker) *C.struct_link_sample { return &w.port_links[port] })
}

func (e *Edge) bestLink(sample func(*C.struct_edge_worker) *C.struct_link_sample) (Link, bool) {
	var s, best C.struct_link_sample
	for _, w := range e.workers {
		if bool(C.link_sample_read(sample(w), &s)) && (best.version == 0 || supersedes(&s, &best)) {
			best = s
		}
	}
	return linkOf(&best), best.version != 0
}

// supersedes reports whether a says more than b about the way of the next call.
func supersedes(a, b *C.struct_link_sample) bool {
	if a.coloured != b.coloured {
		return bool(a.coloured)
	}
	return a.time > b.time
}

func linkOf(s *C.struct_link_sample) Link {
	link := Link{Port: int(s.port), Dst: *(*packet.MAC)(unsafe.Pointer(&s.dst))}
	for tag := range slices.Chunk(unsafe.Slice((*byte)(&s.tags[0]), s.tags_len), C.TAG_LEN) {
		control := binary.BigEndian.Uint16(tag[2:])
		link.Tags = append(link.Tags, packet.Tag{TPID: binary.BigEndian.Uint16(tag), Priority: uint8(control >> 13), ID: control & 0xfff})
	}
	return link
}

// Probe returns the frame of a probe as it would come by the link, before it is coloured.
func (l Link) Probe(from packet.MAC, src, dst netip.Addr, dscp uint8) ([]byte, error) {
	return packet.Packet{
		SrcMAC: from, DstMAC: l.Dst, Tags: l.Tags, Src: src, Dst: dst, TOS: dscp << 2, TTL: 64, DF: true,
		SrcPort: C.EDGE_PROBE_PORT, DstPort: C.EDGE_PROBE_PORT, Payload: []byte(C.EDGE_PROBE_TEXT),
	}.Build()
}
