package route

// #include "route.h"
import "C"

import (
	"math/bits"
	"slices"

	"pcnd/internal/config"
)

var _ [config.MaxPush]struct{} = [C.PUSH_MAX]struct{}{}

var (
	payloads = []C.uint8_t{
		config.PayloadUnknown: C.PAYLOAD_UNKNOWN, config.PayloadIP: C.PAYLOAD_IP, config.PayloadEthernet: C.PAYLOAD_ETHERNET,
	}
	diffservModels = []C.uint8_t{
		config.DiffservPipe: C.DIFFSERV_PIPE, config.DiffservShortPipe: C.DIFFSERV_SHORT_PIPE, config.DiffservUniform: C.DIFFSERV_UNIFORM,
	}
	innerECNs = []C.uint8_t{config.InnerAuto: C.INNER_AUTO, config.InnerPCN: C.INNER_PCN, config.InnerE2E: C.INNER_E2E}
)

// entropyPair is the indicator and the entropy label of RFC 6790.
const entropyPair = 2

var noHop = config.NextHop{Port: config.NoPort}

func (t *Table) actionTo(op C.uint8_t, hop config.NextHop, labels ...uint32) C.struct_action {
	a := C.struct_action{op: op, port: C.uint8_t(PortByte(hop.Port)), count: C.uint8_t(len(labels)), via: C.bool(hop.Via.IsValid()), routed_only: C.bool(t.learnt)}
	if hop.Port != config.NoPort && t.draft.settings.Ports[hop.Port].Routed() {
		a.nexthop = t.nexthop(Neighbour{hop.Port, hop.VLAN, hop.Via})
	}
	for i, label := range labels {
		a.labels[C.PUSH_MAX-len(labels)+i] = stackEntry(label << C.LABEL_SHIFT)
	}
	return a
}

// stackEntry returns an entry's fields in network order.
func stackEntry(fields uint32) C.rte_be32_t { return C.rte_be32_t(bits.ReverseBytes32(fields)) }

// pathsAction returns an action that chooses among paths, each of which has its own from action.
func (t *Table) pathsAction(paths []config.Path, action func(*config.Path) C.struct_action) C.struct_action {
	p := pathsOf(paths, func(path *config.Path) uint32 { return t.number(action(path)) })
	first := t.actions.At(uint32(p.actions[0]))
	a := C.struct_action{op: C.OP_PATHS, port: C.PORT_NONE, payload: first.payload, routed_only: first.routed_only, paths: t.numberPaths(p)}
	if !slices.ContainsFunc(paths, func(other config.Path) bool { return other.Weight != paths[0].Weight }) {
		a.even = C.uint8_t(len(paths))
	}
	if a.payload == C.PAYLOAD_IP {
		a.plain = C.PLAIN_PATHS
	}
	return a
}

// PortByte returns a port's index as C has it.
func PortByte(port int) uint8 {
	if port == config.NoPort {
		return C.PORT_NONE
	}
	return uint8(port)
}

// llsp returns the TC map of an L-LSP's class. The config has one value for equal classes.
func (t *Table) llsp(c *config.Class) C.uint8_t {
	if c == nil {
		return 0
	}
	i := slices.Index(t.draft.llsps, c)
	if i < 0 {
		i, t.draft.llsps = len(t.draft.llsps), append(t.draft.llsps, c)
	}
	return C.uint8_t(len(t.draft.settings.MPLS.Domains) + i)
}

func (t *Table) pseudowireAction(pw *config.Pseudowire) C.struct_action {
	a := t.actionTo(C.OP_FORWARD, pw.NextHop, pw.Push...)
	a.control_word, a.ds = C.bool(pw.ControlWord), C.uint8_t(pw.DSCP<<2)
	return a
}

func (t *Table) routeAction(r *config.Route) C.struct_action {
	if r.Blackhole {
		return t.actionTo(C.OP_BLACKHOLE, noHop)
	}
	if r.Paths != nil {
		return t.pathsAction(r.Paths, func(p *config.Path) C.struct_action {
			one := *r
			one.Paths, one.Push, one.NextHop = nil, p.Labels, p.NextHop
			return t.routeAction(&one)
		})
	}
	labels, entropy := r.Push, r.Entropy && len(r.Push) > 0
	if entropy {
		labels = slices.Insert(slices.Clone(labels), 1, C.LABEL_ELI, 0)
	}
	a := t.actionTo(C.OP_FORWARD, r.NextHop, labels...)
	a.entropy = C.bool(entropy)
	a.pipe_ttl = r.TTL == config.TTLPipe
	a.llsp = t.llsp(r.LLSP)
	if r.Tunnel != nil {
		a.tunnel = C.uint16_t(1 + slices.Index(t.draft.settings.Tunnels, *r.Tunnel))
	}
	switch wire := a.nexthop == nil; {
	case r.Tunnel != nil || len(labels) > C.PLAIN_PUSH_MAX || entropy || r.LLSP != nil:
	case len(labels) == 0 && wire:
		a.plain = C.PLAIN_WIRE_ROUTE
	case len(labels) == 0:
		a.plain = C.PLAIN_ROUTE
	case wire:
		a.plain = C.PLAIN_WIRE_PUSH
	default:
		a.plain = C.PLAIN_PUSH
	}
	for i := C.PUSH_MAX - len(labels); i < C.PUSH_MAX && a.pipe_ttl; i++ {
		a.labels[i] |= stackEntry(C.PIPE_TTL)
	}
	a.labels[C.PUSH_MAX-1] |= stackEntry(C.LABEL_BOTTOM)
	return a
}

func (t *Table) labelAction(l *config.Label) C.struct_action {
	if l.Paths != nil {
		return t.pathsAction(l.Paths, func(p *config.Path) C.struct_action {
			one := *l
			one.Paths, one.Swap, one.NextHop = nil, p.Labels, p.NextHop
			return t.labelAction(&one)
		})
	}
	a := t.actionTo(C.OP_FORWARD, l.NextHop, l.Swap...)
	if len(l.Swap) == 0 {
		a.op = C.OP_POP
	}
	a.payload, a.diffserv, a.inner_ecn = payloads[l.Payload], diffservModels[l.Diffserv], innerECNs[l.InnerECN]
	a.pipe_ttl = l.TTL == config.TTLPipe
	a.control_word, a.copy_ecn = C.bool(l.ControlWord), C.bool(l.CopyECN)
	a.llsp, a.aggregate = t.llsp(l.LLSP), C.uint16_t(t.draft.settings.Aggregates[l.In])
	switch {
	case l.In < C.LABEL_UNRESERVED || l.LLSP != nil:
	case len(l.Swap) == 1:
		a.plain = C.PLAIN_SWAP
	case len(l.Swap) == 0 && l.Payload == config.PayloadIP && l.InnerECN != config.InnerE2E && l.Diffserv != config.DiffservUniform:
		a.plain = C.PLAIN_POP
	}
	return a
}

// reservedAction follows RFC 3032 2.1, RFC 4182 and RFC 6790 4.1.
func (t *Table) reservedAction(label uint32) C.struct_action {
	mpls := &t.draft.settings.MPLS
	a := t.labelAction(&config.Label{
		NextHop: noHop, TTL: mpls.TTL, Diffserv: mpls.Diffserv, CopyECN: mpls.CopyECN,
	})
	a.routed_only = C.bool(!t.draft.settings.HasLabels)
	switch label {
	case C.LABEL_IPV4_NULL, C.LABEL_IPV6_NULL:
	case C.LABEL_ROUTER_ALERT:
		a.op, a.pipe_ttl = C.OP_ROUTER_ALERT, false
	case C.LABEL_ELI:
		a.op = C.OP_ENTROPY
	default:
		a.op = C.OP_RESERVED
	}
	return a
}

// pathOf is the reverse of actionTo.
func pathOf(a *C.struct_action) (hop config.NextHop, labels []uint32) {
	if hop = noHop; a.nexthop != nil {
		n := neighbourOf(a.nexthop)
		hop = config.NextHop{Port: n.Port, VLAN: n.VLAN, Via: n.Addr}
	} else if a.port != C.PORT_NONE {
		hop.Port = int(a.port)
	}
	for i := C.PUSH_MAX - a.count; i < C.PUSH_MAX; i++ {
		labels = append(labels, bits.ReverseBytes32(uint32(a.labels[i]))>>C.LABEL_SHIFT)
	}
	return hop, labels
}

func (v *version) modelsOf(a *C.struct_action) (ttl config.TTLModel, llsp *config.Class) {
	if a.pipe_ttl {
		ttl = config.TTLPipe
	}
	if a.llsp != 0 {
		llsp = v.llsps[int(a.llsp)-len(v.settings.MPLS.Domains)]
	}
	return ttl, llsp
}

// routeOf is the reverse of routeAction, for one path. It spares keeping each added route twice.
func (v *version) routeOf(a *C.struct_action) config.Route {
	r := config.Route{Entropy: bool(a.entropy)}
	r.TTL, r.LLSP = v.modelsOf(a)
	if r.NextHop, r.Push = pathOf(a); r.Entropy {
		r.Push = slices.Delete(r.Push, 1, 1+entropyPair)
	}
	if a.tunnel != 0 {
		r.Tunnel = &v.settings.Tunnels[a.tunnel-1]
	}
	return r
}

// labelOf is the reverse of labelAction, for one path.
func (v *version) labelOf(in uint32, a *C.struct_action) config.Label {
	l := config.Label{
		In: in, ControlWord: bool(a.control_word), CopyECN: bool(a.copy_ecn),
		Payload:  config.Payload(slices.Index(payloads, a.payload)),
		Diffserv: config.DiffservModel(slices.Index(diffservModels, a.diffserv)),
		InnerECN: config.InnerECN(slices.Index(innerECNs, a.inner_ecn)),
	}
	l.TTL, l.LLSP = v.modelsOf(a)
	l.NextHop, l.Swap = pathOf(a)
	return l
}
