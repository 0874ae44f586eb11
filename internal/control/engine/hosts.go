package engine

import (
	"net/netip"
	"slices"

	"pcnd/internal/config"
	"pcnd/internal/control/slowpath"
)

// Hosts is what Linux has made of the ports with a host interface. The maps are by port.
type Hosts struct {
	VLANs     map[int][]uint16 // those that are up, where 0 is untagged; at most config.MaxPortVLANs
	Addresses map[int][]config.Address
	Loopback  []netip.Addr // global addresses on lo
}

// SetHosts replaces it. The engine keeps h.
func (e *Engine) SetHosts(h Hosts) error {
	e.changing.Lock()
	defer e.changing.Unlock()
	if e.stopped {
		return ErrStopped
	}
	e.hosts, e.Tables.HostVLANs = h, h.VLANs
	e.Slow.Configure(e.Clock(), h.settings(e.cfg))
	return e.change(nil)
}

// settings gives the slow path Linux's addresses, for its ICMP errors to come from.
func (h *Hosts) settings(cfg *config.Config) slowpath.Settings {
	s := slowpath.SettingsOf(cfg)
	s.Ports = slices.Clone(s.Ports)
	for port, addresses := range h.Addresses {
		s.Ports[port].Addresses = addresses
	}
	for _, addr := range h.Loopback {
		if !slices.ContainsFunc(s.ICMP.Sources, func(other netip.Addr) bool { return other.Is4() == addr.Is4() }) {
			s.ICMP.Sources = append(slices.Clip(s.ICMP.Sources), addr)
		}
	}
	return s
}
