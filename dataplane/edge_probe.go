package dataplane

// #include "lcore/lcore.h"
import "C"

import (
	"net/netip"
	"slices"
	"unsafe"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/packet"
	"pcnd/internal/config"
	"pcnd/internal/fastpath/edge"
)

// Probe sends one probe of an aggregate between a flow's two addresses (RFC 5559 A.1), and
// reports whether it could.
func (in *ingress) Probe(aggregate int, key flow.Key) bool {
	src, dst := key.Src.Addr(), key.Dst.Addr()
	if !src.IsGlobalUnicast() || !dst.IsGlobalUnicast() {
		return false // a group's probe would be copied to nodes that may not consume it
	}
	link, ok := in.probeLink(aggregate, dst)
	if !ok {
		return false
	}
	// Not a host's MAC, which may have moved since: a switch would learn it back to this wire.
	frame, err := link.Probe(packet.MAC(in.engine.slow.macs[link.Port]), src, dst, in.cfg.PCN.DSCP[0])
	return err == nil && in.engine.slow.probe(link.Port, frame)
}

// entrance is an outside port, and the inside one by which its packets to some address leave.
type entrance struct{ port, out int }

func (in *ingress) entrances(dst netip.Addr) (found []entrance) {
	route := &in.actions[in.fibs.Lookup(dst)]
	for i := range in.cfg.Ports {
		p := &in.cfg.Ports[i]
		out := p.Wire
		if route.hop.port != C.PORT_NONE && (p.Routed() || !bool(route.routed_only)) {
			out = int(route.hop.port)
		}
		if p.Outside && p.Pseudowire == nil && out != config.NoPort && !in.cfg.Ports[out].Outside {
			found = append(found, entrance{i, out})
		}
	}
	return found
}

// probeLink finds the way by which an aggregate's next call to dst would come.
func (in *ingress) probeLink(aggregate int, dst netip.Addr) (edge.Link, bool) {
	ways := in.entrances(dst)
	if len(ways) == 0 {
		return edge.Link{}, false
	}
	link, ok := in.latestLink(func(w *C.struct_edge_worker) *C.struct_link_sample {
		return &w.aggregate_links[in.entering.of[aggregate]]
	})
	if ok && slices.ContainsFunc(ways, func(e entrance) bool { return e.port == link.Port }) {
		return link, true
	}

	// The port of arrival makes no difference only if a routed port writes the header anew.
	first := ways[0]
	if slices.ContainsFunc(ways[1:], func(e entrance) bool { return e.out != first.out || !in.cfg.Ports[e.out].Routed() }) {
		return edge.Link{}, false
	}
	if link, ok := in.latestLink(func(w *C.struct_edge_worker) *C.struct_link_sample { return &w.port_links[first.port] }); ok {
		return link, true
	}
	// Any unicast MAC will do here; a group's would keep the probe out of an LSP or a tunnel.
	return edge.Link{Port: first.port, Dst: packet.MAC(in.engine.slow.macs[first.out])}, true
}

// latestLink returns the best that any worker has in one of its samples.
func (in *ingress) latestLink(sample func(*C.struct_edge_worker) *C.struct_link_sample) (best edge.Link, found bool) {
	for _, l := range in.engine.workers {
		if link, ok := edge.ReadLink(unsafe.Pointer(sample(&l.worker.edge))); ok && (!found || link.Supersedes(best)) {
			best, found = link, true
		}
	}
	return best, found
}
