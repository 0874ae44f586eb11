package reference

import (
	"cmp"
	"slices"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/slowpath"
)

// leave sends a packet whose labels and IP header are final.
func (n *Node) leave(p *packet) drop {
	if n.routed(p.hop.Port) {
		return n.leaveRouted(p)
	}
	if mtu := n.cfg.Ports[p.hop.Port].MTU; mtu != 0 && !p.fitted && len(p.link)+len(p.body)-p.ethernetLen > mtu {
		n.alarm("too_big")
		return "too_big"
	}
	if data := p.bytes(); p.kind() == unknown && len(data) >= 14 && mayHideIP(data[12:]) {
		n.count(p.hop.Port, func(tx *stats.Port) {
			tx.Unparsed.Packets++
			tx.Unparsed.Bytes += uint64(len(data))
		})
	}
	n.note("steered onto a wire", p.hop.Port != n.cfg.Ports[p.in].Wire)
	return n.inPieces(p, n.transmit)
}

func (n *Node) leaveRouted(p *packet) drop {
	to := slowpath.Neighbour{Port: p.hop.Port, VLAN: p.hop.VLAN, Addr: p.hop.Via}
	if !to.Addr.IsValid() {
		if p.kind() == labelled {
			return "no_route"
		}
		_, to.Addr = addresses(p.body)
	}
	neighbour, known := n.slow.neighbours[to]
	n.note("steered off a wire", !n.routed(p.in))
	n.note("a tag added", len(p.link) == 14 && to.VLAN != 0)
	n.note("a tag replaced", len(p.link) > 14 && to.VLAN != 0)
	n.note("a tag removed", len(p.link) > 14 && to.VLAN == 0)
	n.note("a learnt tag type", to.VLAN != 0 && known && neighbour.tpid != tagTypes[0])

	link := slices.Concat(neighbour.mac[:], n.macs[to.Port][:])
	if to.VLAN != 0 {
		link = be.AppendUint16(be.AppendUint16(link, cmp.Or(neighbour.tpid, tagTypes[0])), to.VLAN)
	}
	p.link = be.AppendUint16(link, p.kind())
	if known {
		return n.inPieces(p, n.transmit)
	}
	return n.inPieces(p, func(p *packet) { n.punt(p, slowpath.Punt{Kind: slowpath.KindUnresolved, Neighbour: to}) })
}

func (n *Node) transmit(p *packet) {
	n.count(p.hop.Port, func(tx *stats.Port) {
		n.mark(p, p.hop.Port, tx)
		tx.TxPackets++
		tx.TxBytes += uint64(len(p.link) + len(p.body))
	})
	n.sent = append(n.sent, frame.Frame{Port: p.hop.Port, Time: n.stamp, Data: p.bytes()})
}

// steer names a packet's way out, unless its entry leaves that to the wire.
func (p *packet) steer(hop config.NextHop) {
	if hop.Port != config.NoPort {
		p.hop = hop
	}
}
