package reference

import (
	"slices"

	"pcnd/internal/config"
)

// Reserved labels (RFC 3032 2.1, RFC 6790 3).
const (
	ipv4Null, routerAlert, ipv6Null, eli, unreserved = 0, 1, 2, 7, 16
)

const maxPops = 16

// push routes an IP packet by its longest prefix (RFC 3443 3.5 and 3.6).
func (n *Node) push(p *packet) drop {
	var best *config.Route
	_, dst := addresses(p.body)
	for _, r := range n.cfg.Routes {
		if r.Prefix.Contains(dst) && (best == nil || r.Prefix.Bits() > best.Prefix.Bits()) {
			best = &r
		}
	}
	if best == nil || p.session != unknown || p.linkScoped() {
		return kept
	}
	if ipTTL(p.body) <= 1 {
		return "ttl_expired"
	}
	setTTL(p.body, ipTTL(p.body)-1)
	if len(best.Push) > 0 {
		p.body = prepend(best.Push, n.tc(ipDS(p.body)), ipTTL(p.body), true, p.body)
		p.setType(labelled)
	}
	return kept
}

// entry returns nil for a label that crosses the wire untouched.
func (n *Node) entry(value uint32) *config.Label {
	if value < unreserved && n.cfg.HasLabels {
		return &config.Label{CopyECN: n.cfg.MPLS.CopyECN}
	}
	for _, l := range n.cfg.Labels {
		if l.In == value {
			return &l
		}
	}
	return nil
}

// position is a place in a stack, with what the labels above it have handed down.
type position struct {
	labels    []label // from here down
	payload   []byte
	state     ds
	congested bool
}

func (n *Node) descend(p *packet, at *position, labels int) {
	at.labels = at.labels[labels:]
	inner := n.meaning(at.labels[0].tc)
	at.congested = at.congested || n.isCM(inner)
	at.state = n.transfer(p, at.state, inner)
	if at.congested && !n.pcnDSCP(at.state) {
		at.state.ecn = ce // RFC 5129 4.5
	}
}

// popCount says how many entries go with the top one, or 0 if the stack is malformed.
func popCount(labels []label) int {
	count := 1
	switch top := labels[0]; {
	case top.value == routerAlert:
		if top.bottom {
			return 0
		}
	case top.value == eli:
		count = 2
	case len(labels) > 1 && labels[1].value == eli: // RFC 6790 4.1
		count = 3
	}
	if count > len(labels) || count == len(labels) && !labels[count-1].bottom {
		return 0
	}
	return count
}

func (n *Node) switchLabels(p *packet) drop {
	labels := stack(p.body)
	arrived, iTTL := n.meaning(labels[0].tc), labels[0].ttl
	at := &position{labels, p.body[4*len(labels):], arrived, n.isCM(arrived)}
	var alert []uint32
	n.inspect(arrived)

	for pops := 0; ; pops++ {
		value := at.labels[0].value
		entry, count := n.entry(value), popCount(at.labels)
		switch {
		case entry == nil, p.session != unknown:
			p.markLost = false
			return kept
		case len(entry.Swap) > 0 && iTTL <= 1:
			return "ttl_expired"
		case len(entry.Swap) > 0:
			return n.relabel(p, at, entry, slices.Concat(alert, entry.Swap), iTTL-1)
		case value < unreserved && !slices.Contains([]uint32{ipv4Null, routerAlert, ipv6Null, eli}, value):
			return "reserved_label"
		case count == 0 || pops == maxPops:
			return "malformed"
		case count == len(at.labels):
			return n.exposeIP(p, at, entry, iTTL)
		case value == routerAlert: // the label beneath decides, and the alert goes back on top
			n.alarm("router_alert")
			alert = []uint32{routerAlert}
			n.descend(p, at, 1)
		case iTTL <= 1:
			return "ttl_expired"
		default:
			popped := at.state
			p.popped = &popped
			n.descend(p, at, count)
			return n.relabel(p, at, entry, append(alert, at.labels[0].value), iTTL-1)
		}
	}
}

// relabel replaces the label at a position, and all above it (RFC 5129 4.2).
func (n *Node) relabel(p *packet, at *position, entry *config.Label, values []uint32, ttl uint8) drop {
	tc := at.labels[0].tc
	if n.meaning(tc) != at.state {
		tc = n.tc(at.state)
	}
	if at.congested && !n.isCM(n.meaning(tc)) {
		// RFC 5129 4.4: no label can carry the mark, so the payload must.
		isIP := entry.Payload == config.PayloadIP && at.labels[len(at.labels)-1].bottom && ipKind(at.payload) != unknown
		if !isIP || !n.congest(at.payload, entry) {
			return "cm_not_ect"
		}
	}
	beneath := p.body[len(p.body)-len(at.payload)-4*(len(at.labels)-1):]
	p.body = prepend(values, tc, ttl, at.labels[0].bottom, beneath)
	return kept
}

// congest is RFC 5129 4.6 for a CM label. It returns false if the packet is not ECN-capable.
func (n *Node) congest(ip []byte, entry *config.Label) bool {
	if d := ipDS(ip); d.ecn == notECT || n.pcnDSCP(d) && entry.InnerECN != config.InnerE2E {
		return false
	}
	if entry.CopyECN {
		setECN(ip, ce)
	}
	return true
}

func (n *Node) exposeIP(p *packet, at *position, entry *config.Label, iTTL uint8) drop {
	if ipKind(at.payload) == unknown {
		return "wrong_payload"
	}
	if iTTL <= 1 {
		return "ttl_expired"
	}
	p.body, p.popped, p.e2e = at.payload, &at.state, entry.InnerECN == config.InnerE2E
	p.setType(ipKind(p.body))
	setTTL(p.body, iTTL-1)
	if !p.e2e || !n.isPCN(at.state) {
		setECN(p.body, n.transfer(p, at.state, ipDS(p.body)).ecn)
	}
	if at.congested && !n.congest(p.body, entry) {
		return "cm_not_ect"
	}
	return kept
}
