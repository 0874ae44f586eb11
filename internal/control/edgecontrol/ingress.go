package edgecontrol

import (
	"net/netip"
	"slices"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/packet"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/punt"
	"pcnd/internal/fastpath/edge"
	"pcnd/internal/fastpath/route"
	"pcnd/internal/fastpath/tables"
)

// ingress is admission.Ingress for one version of the tables.
type ingress struct {
	*edge.Flows
	*edge.Boundary
	routes *route.Table
	edge   *edge.Edge
	slow   *punt.Path
	ports  []config.Port
	dscps  []uint8
}

// Ingress returns the decision point's view of a version, or nil if the node has never had an edge.
func (c *Control) Ingress(cfg *config.Config, v *tables.Version) admission.Ingress {
	if c.edge.Flows == nil {
		return nil
	}
	return &ingress{c.edge.Flows, v.Boundary, c.routes, c.edge, c.slow, cfg.Ports, cfg.PCN.DSCP}
}

func (in *ingress) SentOctets(aggregate int) uint64 {
	return in.edge.Ingress(in.Ingress.Of[aggregate]).Coloured.Bytes
}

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
	frame, err := link.Probe(packet.MAC(in.slow.MACs[link.Port]), src, dst, in.dscps[0])
	return err == nil && in.slow.Probe(link.Port, frame, key)
}

// portPair is an outside port, and the inside one by which its packets to some address leave.
type portPair struct{ port, out int }

func (in *ingress) portPairs(dst netip.Addr) (found []portPair) {
	for i := range in.ports {
		p := &in.ports[i]
		out := in.routes.OutPort(p, dst)
		if p.Outside && p.Pseudowire == nil && out != config.NoPort && !in.ports[out].Outside {
			found = append(found, portPair{i, out})
		}
	}
	return found
}

// probeLink finds the way by which an aggregate's next call to dst would come.
func (in *ingress) probeLink(aggregate int, dst netip.Addr) (edge.Link, bool) {
	pairs := in.portPairs(dst)
	if len(pairs) == 0 {
		return edge.Link{}, false
	}
	link, ok := in.edge.AggregateLink(in.Ingress.Of[aggregate])
	if ok && slices.ContainsFunc(pairs, func(e portPair) bool { return e.port == link.Port }) {
		return link, true
	}

	// The port of arrival makes no difference only if a routed port writes the header anew.
	first := pairs[0]
	if slices.ContainsFunc(pairs[1:], func(e portPair) bool { return e.out != first.out || !in.ports[e.out].Routed() }) {
		return edge.Link{}, false
	}
	if link, ok := in.edge.PortLink(first.port); ok {
		return link, true
	}
	// Any unicast MAC will do here; a group's would keep the probe out of an LSP or a tunnel.
	return edge.Link{Port: first.port, Dst: packet.MAC(in.slow.MACs[first.out])}, true
}
