package route

// #include "route.h"
import "C"

import (
	"fmt"
	"maps"
	"net/netip"
	"reflect"
	"slices"

	"pcnd/internal/config"
	"pcnd/internal/fastpath/fib"
	"pcnd/internal/fastpath/stage"
)

// Settings are the file's routes and labels, and all else that actions are compiled from.
type Settings struct {
	Ports      []config.Port
	Routes     []config.Route
	Labels     []config.Label
	HasLabels  bool
	MPLS       config.MPLS
	Tunnels    []config.Tunnel
	Aggregates map[uint32]uint16 // slots at the egress, by label
}

// compilesLike reports whether an entry has the same action under both.
func (a *Settings) compilesLike(b *Settings) bool {
	return a.HasLabels == b.HasLabels &&
		reflect.DeepEqual(a.MPLS, b.MPLS) && slices.Equal(a.Tunnels, b.Tunnels) && maps.Equal(a.Aggregates, b.Aggregates) &&
		slices.EqualFunc(a.Ports, b.Ports, func(p, q config.Port) bool {
			return slices.Equal(p.Addresses, q.Addresses) && reflect.DeepEqual(p.Pseudowire, q.Pseudowire)
		})
}

func (s *Settings) switchesLabels() bool { return s.HasLabels || config.AnyRouted(s.Ports) }

// Load gives the draft a file's entries in place of the last file's. It writes only those that
// differ, and after a mere change of rate it reads none. Added entries stay.
func (t *Table) Load(s Settings) error {
	old := &t.live.settings
	alike := old.compilesLike(&s)
	if alike && stage.Identical(old.Routes, s.Routes) && stage.Identical(old.Labels, s.Labels) {
		return nil
	}
	t.draft.settings, t.draft.llsps = s, nil
	t.loadImplied()
	loadList(t, old.Routes, s.Routes, func(r *config.Route) fib.Key { return fib.Prefix(r.Prefix) }, t.routeAction)
	loadList(t, old.Labels, s.Labels, func(l *config.Label) fib.Key { return fib.Label(l.In) }, t.labelAction)
	if t.draft.added > 0 && (!alike || !reflect.DeepEqual(t.live.llsps, t.draft.llsps)) {
		for k, action := range t.fib.All(added) {
			next, err := t.recompile(k, action)
			if err != nil {
				return fmt.Errorf("%s was added while running, and does not suit the new config: %w, or delete that entry first", k, err)
			}
			t.set(k, added, next)
		}
	}
	return t.err
}

// loadList sets each entry of next, and deletes those that only old has.
func loadList[T config.Route | config.Label](t *Table, old, next []T, key func(*T) fib.Key, action func(*T) C.struct_action) {
	isNew := make([]bool, len(next))
	for i := range next {
		isNew[i] = t.set(key(&next[i]), inFile, t.number(action(&next[i]))) == 0
	}
	// Files tend to keep their order, so a pass over both leaves few entries in doubt.
	gone, at := map[fib.Key]struct{}{}, 0
	for i := range old {
		for at < len(next) && isNew[at] {
			at++
		}
		if k := key(&old[i]); at < len(next) && k == key(&next[at]) {
			at++
		} else {
			gone[k] = struct{}{}
		}
	}
	for ; at < len(next); at++ {
		delete(gone, key(&next[at]))
	}
	for k := range gone {
		t.set(k, inFile, 0)
	}
}

// loadImplied sets own addresses, connected routes, pseudowires and reserved labels.
func (t *Table) loadImplied() {
	s, entries := &t.draft.settings, map[fib.Key]uint32{}
	route := func(prefix netip.Prefix, op C.uint8_t, hop config.NextHop) {
		if k := fib.Prefix(prefix); entries[k] == 0 {
			a := t.actionTo(op, hop)
			if a.routed_only = true; op == C.OP_FORWARD {
				a.plain = C.PLAIN_ROUTE
			}
			entries[k] = t.number(a)
		}
	}
	t.draft.pseudowires = make([]uint32, len(s.Ports))
	for i, port := range s.Ports {
		for _, address := range port.Addresses {
			addr := address.Prefix.Addr()
			route(netip.PrefixFrom(addr, addr.BitLen()), C.OP_LOCAL, noHop)
			if addr.Is4() && address.Prefix.Bits() < 31 {
				// RFC 2644: a directed broadcast is not forwarded.
				route(netip.PrefixFrom(broadcastOf(address.Prefix), 32), C.OP_LOCAL, noHop)
			}
			if !addr.Is6() || !addr.IsLinkLocalUnicast() {
				route(address.Prefix, C.OP_FORWARD, config.NextHop{Port: i, VLAN: address.VLAN})
			}
		}
		if port.Pseudowire != nil {
			t.draft.pseudowires[i] = t.number(t.pseudowireAction(port.Pseudowire))
			t.move(0, t.draft.pseudowires[i])
		}
	}
	for _, action := range t.live.pseudowires {
		t.move(action, 0)
	}
	if s.switchesLabels() {
		for label := range uint32(C.LABEL_UNRESERVED) {
			entries[fib.Label(label)] = t.number(t.reservedAction(label))
		}
	}

	for k, action := range entries {
		t.set(k, implied, action)
	}
	for k := range t.live.implied {
		if entries[k] == 0 {
			t.set(k, implied, 0)
		}
	}
	t.draft.implied = entries
}

func broadcastOf(subnet netip.Prefix) netip.Addr {
	addr := subnet.Addr().As4()
	for bit := subnet.Bits(); bit < 32; bit++ {
		addr[bit/8] |= 0x80 >> (bit % 8)
	}
	return netip.AddrFrom4(addr)
}
