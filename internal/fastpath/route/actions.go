package route

// #include "route.h"
import "C"

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"unsafe"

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

var noHop = config.NextHop{Port: config.NoPort}

// actionSet numbers the distinct actions of a config. An action keeps its number
// from one version to the next, so that the routes to it need not be written again.
type actionSet struct {
	ids      map[C.struct_action]uint32
	list     []C.struct_action
	previous *actionSet
	spare    uint32 // the numbers up to here are taken, now or in previous
}

func newActionSet(previous *actionSet) actionSet {
	// Most stages tell a miss by routed_only alone.
	none := C.struct_action{port: C.PORT_NONE, routed_only: true}
	return actionSet{ids: map[C.struct_action]uint32{none: 0}, list: []C.struct_action{none}, previous: previous}
}

func (s *actionSet) id(a C.struct_action) uint32 {
	id, ok := s.ids[a]
	if ok {
		return id
	}
	if id, ok = s.previous.ids[a]; !ok {
		for s.spare++; int(s.spare) < len(s.previous.list) && s.previous.list[s.spare].op != C.OP_NONE; {
			s.spare++
		}
		id = s.spare
	}
	if missing := int(id) + 1 - len(s.list); missing > 0 {
		s.list = append(s.list, make([]C.struct_action, missing)...)
	}
	s.ids[a], s.list[id] = id, a
	return id
}

func (f *Forwarding) actionTo(op C.uint8_t, hop config.NextHop, labels ...uint32) C.struct_action {
	a := C.struct_action{op: op, port: C.uint8_t(PortByte(hop.Port)), count: C.uint8_t(len(labels)), via: C.bool(hop.Via.IsValid())}
	if hop.Port != config.NoPort && f.settings.Ports[hop.Port].Routed() {
		var err error
		a.nexthop, err = f.neighbours.nexthop(Neighbour{hop.Port, hop.VLAN, hop.Via})
		f.err = cmp.Or(f.err, err)
	}
	for i, label := range labels {
		binary.BigEndian.PutUint32((*[4]byte)(unsafe.Pointer(&a.labels[C.PUSH_MAX-len(labels)+i]))[:], label<<C.LABEL_SHIFT)
	}
	return a
}

// pathsAction returns an action that chooses among paths, each of which has its own from action.
func (f *Forwarding) pathsAction(paths []config.Path, action func(*config.Path) C.struct_action) C.struct_action {
	p := pathsOf(paths, func(path *config.Path) uint32 { return f.ids.id(action(path)) })
	index, ok := f.pathIndex[p]
	if !ok {
		index = uint32(len(f.paths))
		f.pathIndex[p], f.paths = index, append(f.paths, p)
	}
	first := &f.ids.list[p.actions[0]]
	return C.struct_action{op: C.OP_PATHS, port: C.PORT_NONE, payload: first.payload, paths: C.uint32_t(index)}
}

// PortByte returns a port's index as C has it.
func PortByte(port int) uint8 {
	if port == config.NoPort {
		return C.PORT_NONE
	}
	return uint8(port)
}

// compile numbers the actions, and returns the prefixes and the labels that lead to them.
func (f *Forwarding) compile() (routes Set, labels []uint32) {
	f.addInterfaces(&routes)
	for i := range f.settings.Routes {
		r := &f.settings.Routes[i]
		routes.Add(r.Prefix, f.ids.id(f.routeAction(r)))
	}
	return routes, f.labelTable()
}

// llsp returns the TC map of an L-LSP's class. The config has one value for equal classes.
func (f *Forwarding) llsp(c *config.Class) C.uint8_t {
	if c == nil {
		return 0
	}
	i := slices.Index(f.LLSPs, c)
	if i < 0 {
		i, f.LLSPs = len(f.LLSPs), append(f.LLSPs, c)
	}
	return C.uint8_t(len(f.settings.MPLS.Domains) + i)
}

// addInterfaces adds what the ports imply: own addresses, connected routes and pseudowires.
func (f *Forwarding) addInterfaces(routes *Set) {
	implied := func(prefix netip.Prefix, op C.uint8_t, hop config.NextHop) {
		a := f.actionTo(op, hop)
		a.routed_only = true
		routes.Add(prefix, f.ids.id(a))
	}
	f.Pseudowires = make([]uint32, len(f.settings.Ports))
	for i, port := range f.settings.Ports {
		for _, address := range port.Addresses {
			addr := address.Prefix.Addr()
			implied(netip.PrefixFrom(addr, addr.BitLen()), C.OP_LOCAL, noHop)
			if addr.Is4() && address.Prefix.Bits() < 31 {
				// RFC 2644: a directed broadcast is not forwarded.
				implied(netip.PrefixFrom(broadcastOf(address.Prefix), 32), C.OP_LOCAL, noHop)
			}
			if !addr.Is6() || !addr.IsLinkLocalUnicast() {
				implied(address.Prefix, C.OP_FORWARD, config.NextHop{Port: i, VLAN: address.VLAN})
			}
		}
		if pw := port.Pseudowire; pw != nil {
			a := f.actionTo(C.OP_FORWARD, pw.NextHop, pw.Push...)
			a.control_word, a.ds = C.bool(pw.ControlWord), C.uint8_t(pw.DSCP<<2)
			f.Pseudowires[i] = f.ids.id(a)
		}
	}
}

func broadcastOf(subnet netip.Prefix) netip.Addr {
	addr := subnet.Addr().As4()
	for bit := subnet.Bits(); bit < 32; bit++ {
		addr[bit/8] |= 0x80 >> (bit % 8)
	}
	return netip.AddrFrom4(addr)
}

func (f *Forwarding) routeAction(r *config.Route) C.struct_action {
	if r.Blackhole {
		return f.actionTo(C.OP_BLACKHOLE, noHop)
	}
	if r.Paths != nil {
		return f.pathsAction(r.Paths, func(p *config.Path) C.struct_action {
			one := *r
			one.Paths, one.Push, one.NextHop = nil, p.Labels, p.NextHop
			return f.routeAction(&one)
		})
	}
	labels, entropy := r.Push, r.Entropy && len(r.Push) > 0
	if entropy {
		labels = slices.Insert(slices.Clone(labels), 1, C.LABEL_ELI, 0)
	}
	a := f.actionTo(C.OP_FORWARD, r.NextHop, labels...)
	a.entropy = C.bool(entropy)
	a.pipe_ttl = r.TTL == config.TTLPipe
	a.llsp = f.llsp(r.LLSP)
	if r.Tunnel != nil {
		a.tunnel = C.uint16_t(1 + slices.Index(f.settings.Tunnels, *r.Tunnel))
	}
	a.plain = a.count == 1 && !a.pipe_ttl && a.llsp == 0
	return a
}

func (f *Forwarding) labelAction(l *config.Label) C.struct_action {
	if l.Paths != nil {
		return f.pathsAction(l.Paths, func(p *config.Path) C.struct_action {
			one := *l
			one.Paths, one.Swap, one.NextHop = nil, p.Labels, p.NextHop
			return f.labelAction(&one)
		})
	}
	a := f.actionTo(C.OP_FORWARD, l.NextHop, l.Swap...)
	if len(l.Swap) == 0 {
		a.op = C.OP_POP
	}
	a.payload, a.diffserv, a.inner_ecn = payloads[l.Payload], diffservModels[l.Diffserv], innerECNs[l.InnerECN]
	a.pipe_ttl = l.TTL == config.TTLPipe
	a.control_word, a.copy_ecn = C.bool(l.ControlWord), C.bool(l.CopyECN)
	a.llsp, a.aggregate = f.llsp(l.LLSP), C.uint16_t(f.settings.Aggregates[l.In])
	plainPop := len(l.Swap) == 0 && l.Payload == config.PayloadIP && l.InnerECN != config.InnerE2E && l.Diffserv != config.DiffservUniform
	a.plain = C.bool(l.In >= C.LABEL_UNRESERVED && l.TTL == config.TTLUniform && l.LLSP == nil && (len(l.Swap) == 1 || plainPop))
	return a
}

func (f *Forwarding) labelTable() []uint32 {
	s := &f.settings
	if !s.HasLabels && !config.AnyRouted(s.Ports) {
		return nil
	}
	count := uint32(C.LABEL_UNRESERVED)
	for i := range s.Labels {
		count = max(count, s.Labels[i].In+1)
	}
	labels := make([]uint32, count)
	for i := range s.Labels {
		labels[s.Labels[i].In] = f.ids.id(f.labelAction(&s.Labels[i]))
	}
	for label := range C.LABEL_UNRESERVED {
		labels[label] = f.ids.id(f.reservedAction(label))
	}
	return labels
}

// reservedAction follows RFC 3032 2.1, RFC 4182 and RFC 6790 4.1.
func (f *Forwarding) reservedAction(label int) C.struct_action {
	mpls := &f.settings.MPLS
	a := f.labelAction(&config.Label{
		NextHop: noHop, TTL: mpls.TTL, Diffserv: mpls.Diffserv, CopyECN: mpls.CopyECN,
	})
	a.routed_only = C.bool(!f.settings.HasLabels)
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
