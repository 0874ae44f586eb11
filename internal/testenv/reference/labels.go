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

// entry returns a label's entry as it is on the packet's path, or nil if it has none.
func (n *Node) entry(p *packet, value uint32) *config.Label {
	if value < unreserved && (n.cfg.HasLabels || n.routed(p.in)) {
		mpls := &n.cfg.MPLS
		return &config.Label{NextHop: config.NextHop{Port: config.NoPort}, TTL: mpls.TTL, Diffserv: mpls.Diffserv, CopyECN: mpls.CopyECN}
	}
	i := slices.IndexFunc(n.cfg.Labels, func(l config.Label) bool { return l.In == value })
	if i < 0 {
		return nil
	}
	entry := n.cfg.Labels[i]
	if entry.Paths != nil {
		n.note("a label's paths, by IP", entry.Payload == config.PayloadIP)
		n.note("a label's paths, by labels", entry.Payload != config.PayloadIP)
		path := n.choose(entry.Paths, flowOfLabels(p.body, entry.Payload))
		entry.Swap, entry.NextHop = path.Labels, path.NextHop
	}
	return &entry
}

// position is a place in a stack, with what the labels above it have handed down.
type position struct {
	labels    []label // from here down
	payload   []byte
	state     ds
	congested bool
	ttl       uint8    // the iTTL of RFC 3443 3.4
	alert     []uint32 // a router alert, to go back on top
}

func (n *Node) top(p *packet) *position {
	labels := stack(p.body)
	state := n.domain(p.in).meaning(labels[0].tc)
	return &position{labels: labels, payload: p.body[4*len(labels):], state: state, congested: n.isCM(state), ttl: labels[0].ttl}
}

func (n *Node) descend(p *packet, at *position, entry *config.Label, labels int) {
	at.labels = at.labels[labels:]
	outer, inner := at.state, n.domain(p.in).meaning(at.labels[0].tc)
	at.congested = at.congested || n.isCM(inner)
	at.state = n.transfer(p, outer, inner)
	if entry.Diffserv == config.DiffservUniform {
		at.state = n.domain(p.in).inherit(outer, at.state)
	}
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
	at := n.top(p)
	n.inspect(at.state)
	for pops := 0; ; pops++ {
		value := at.labels[0].value
		entry, count := n.entry(p, value), popCount(at.labels)
		switch {
		case entry == nil && n.routed(p.in):
			return "unknown_label"
		case entry == nil, p.session != unknown:
			return n.crossWire(p)
		case len(entry.Swap) > 0:
			return n.swap(p, at, entry)
		case value < unreserved && !slices.Contains([]uint32{ipv4Null, routerAlert, ipv6Null, eli}, value):
			return "reserved_label"
		case count == 0 || pops == maxPops:
			return "malformed"
		case count == len(at.labels):
			if ipKind(at.payload) == unknown || value >= unreserved && entry.Payload != config.PayloadIP {
				return "wrong_payload"
			}
			return n.exposeIP(p, at, entry)
		case value == routerAlert: // the label beneath decides
			n.alarm("router_alert")
			at.alert = []uint32{routerAlert}
			n.descend(p, at, entry, 1)
		case !n.looksUpAgain(p, entry):
			return n.exposeLabel(p, at, entry, count)
		default:
			n.Cases["a pop and a label lookup"]++
			if next := n.entry(p, at.labels[count].value); next != nil && len(next.Swap) > 0 {
				p.serveBy(at.state, entry)
			}
			n.descend(p, at, entry, count)
			if entry.TTL == config.TTLPipe {
				at.ttl = at.labels[0].ttl
			}
		}
	}
}

func (n *Node) looksUpAgain(p *packet, entry *config.Label) bool {
	return n.routed(p.in) && entry.NextHop.Port == config.NoPort
}

// serveBy has the next link serve a packet by its popped label, if the model says so (RFC 3270 2.6.2).
func (p *packet) serveBy(popped ds, entry *config.Label) {
	if entry.Diffserv == config.DiffservPipe || entry.Diffserv == config.DiffservShortPipe && entry.NextHop.Via.IsValid() {
		p.popped = &popped
	}
}

// crossWire leaves a stack alone, but for the top TC where the domain changes.
func (n *Node) crossWire(p *packet) drop {
	p.markLost = false
	if n.domain(p.in) == n.domain(p.hop.Port) {
		return kept
	}
	tc, why := n.outgoingTC(p, n.top(p), &config.Label{})
	p.body[2] = p.body[2]&^0x0e | tc<<1
	return why
}

func (n *Node) swap(p *packet, at *position, entry *config.Label) drop {
	if at.ttl <= 1 {
		return n.expire(p)
	}
	n.note("a swap for one label", n.routed(p.in) && len(entry.Swap) == 1)
	n.note("a swap for several labels", n.routed(p.in) && len(entry.Swap) > 1)
	return n.relabel(p, at, entry, entry.Swap, at.ttl-1)
}

// exposedTTL is that of a header which leaves exposed (RFC 3443 3.4 and 3.5).
func exposedTTL(entry *config.Label, popped, exposed uint8) (ttl uint8, alive bool) {
	switch {
	case entry.TTL == config.TTLUniform:
		return popped - 1, popped > 1
	case entry.NextHop.Via.IsValid(): // a penultimate hop
		return exposed, popped > 1
	default:
		return exposed - 1, exposed > 1
	}
}

func (n *Node) exposeLabel(p *packet, at *position, entry *config.Label, count int) drop {
	ttl, alive := exposedTTL(entry, at.ttl, at.labels[count].ttl)
	if !alive {
		return n.expire(p)
	}
	n.note("a penultimate pop to a label", entry.NextHop.Via.IsValid())
	p.serveBy(at.state, entry)
	n.descend(p, at, entry, count)
	return n.relabel(p, at, entry, []uint32{at.labels[0].value}, ttl)
}

// relabel replaces the label at a position, and all above it (RFC 5129 4.2).
func (n *Node) relabel(p *packet, at *position, entry *config.Label, values []uint32, ttl uint8) drop {
	replaced := len(p.body) - len(at.payload) - 4*(len(at.labels)-1)
	p.steer(entry.NextHop)
	if why := n.fit(p, 4*(len(at.alert)+len(values))-replaced, entry.Payload); why != kept {
		return why
	}
	tc, why := n.outgoingTC(p, at, entry)
	last := len(values) - 1
	p.body = prepend(values[last:], tc, ttl, at.labels[0].bottom, p.body[replaced:])
	if last > 0 && entry.TTL == config.TTLPipe { // the rest are pushed
		ttl = 255
	}
	p.body = prepend(slices.Concat(at.alert, values[:last]), tc, ttl, false, p.body)
	return why
}

// outgoingTC says on the next link what a position's label says (RFC 5129 4.4).
func (n *Node) outgoingTC(p *packet, at *position, entry *config.Label) (uint8, drop) {
	tc, out := at.labels[0].tc, n.domain(p.hop.Port)
	n.note("a change of domain", out != n.domain(p.in))
	if out != n.domain(p.in) || out.meaning(tc) != at.state {
		tc = out.tc(at.state)
	}
	leaves := out.meaning(tc)
	if at.congested && !n.isCM(leaves) { // no label can carry the mark, so the payload must
		isIP := entry.Payload == config.PayloadIP && at.labels[len(at.labels)-1].bottom && ipKind(at.payload) != unknown
		if !isIP {
			return 0, "cm_not_ect"
		}
		d, ok := n.congest(ipDS(at.payload), entry)
		if !ok {
			return 0, "cm_not_ect"
		}
		setDS(at.payload, d)
	}
	marked := func(d ds) bool { return n.isPCN(d) && n.severity(d) > 0 }
	if p.markLost || marked(at.state) && !marked(leaves) {
		n.alarm("pcn_mark_lost")
	}
	return tc, kept
}

// congest is RFC 5129 4.6 for a CM label. It returns false if the packet is not ECN-capable.
func (n *Node) congest(d ds, entry *config.Label) (ds, bool) {
	if d.ecn == notECT || n.pcnDSCP(d) && entry.InnerECN != config.InnerE2E {
		return d, false
	}
	if entry.CopyECN {
		d.ecn = ce
	}
	return d, true
}

func (n *Node) exposeIP(p *packet, at *position, entry *config.Label) drop {
	again, labels := n.looksUpAgain(p, entry), len(p.body)-len(at.payload)
	ttl, alive := exposedTTL(entry, at.ttl, ipTTL(at.payload))
	switch {
	case again && (alive || entry.TTL == config.TTLPipe):
		ttl++ // the route takes the one off
	case !alive:
		return n.expire(p)
	default:
		n.note("a penultimate pop to IP", entry.NextHop.Via.IsValid())
		p.steer(entry.NextHop)
		if why := n.fit(p, -labels, config.PayloadIP); why != kept {
			return why
		}
	}
	p.body = p.body[labels:]
	p.setType(ipKind(p.body))
	setTTL(p.body, ttl)
	if again {
		if why := n.lookUp(p); why != kept {
			return why
		}
		n.Cases["a pop and an IP lookup"]++
	}
	if why := n.handDown(p, at, entry); why != kept {
		return why
	}
	return n.push(p)
}

// handDown gives an exposed IP header the marks of the labels that were above it.
func (n *Node) handDown(p *packet, at *position, entry *config.Label) drop {
	d := ipDS(p.body)
	if p.e2e = entry.InnerECN == config.InnerE2E; !p.e2e || !n.isPCN(at.state) {
		d = n.transfer(p, at.state, d)
	}
	if at.congested {
		var ok bool
		if d, ok = n.congest(d, entry); !ok {
			return "cm_not_ect"
		}
	}
	if entry.Diffserv == config.DiffservUniform {
		d = n.domain(p.in).inherit(at.state, d)
	}
	setDS(p.body, d)
	p.serveBy(at.state, entry)
	if p.markLost {
		n.alarm("pcn_mark_lost")
	}
	return kept
}
