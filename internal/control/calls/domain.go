package calls

import (
	"net/netip"
	"slices"

	"pcnd/internal/config"
)

// domain is what a Table needs of a config. It never changes.
type domain struct {
	config.Calls
	node                string
	maxCalls            int
	admitWithoutContact bool

	sites    map[string]*config.Site
	byPrefix map[netip.Prefix]string
	lengths  []int // of those prefixes
}

func newDomain(cfg *config.Config) *domain {
	d := &domain{
		Calls: cfg.Calls, node: cfg.Node, maxCalls: cfg.Ingress.MaxFlows,
		admitWithoutContact: cfg.Decision.AdmitWithoutContact || !cfg.Decision.Admission,
		sites:               map[string]*config.Site{}, byPrefix: map[netip.Prefix]string{},
	}
	for i, s := range cfg.Sites {
		d.sites[s.Name] = &cfg.Sites[i]
		for _, p := range s.Prefixes {
			if d.byPrefix[p] = s.Name; !slices.Contains(d.lengths, p.Bits()) {
				d.lengths = append(d.lengths, p.Bits())
			}
		}
	}
	return d
}

// siteOf returns the name of an address's site, or "".
func (d *domain) siteOf(a netip.Addr) string {
	for _, bits := range d.lengths {
		if p, err := a.Prefix(bits); err == nil && d.byPrefix[p] != "" {
			return d.byPrefix[p]
		}
	}
	return ""
}

// hostLike returns an address of a's site in the family of another, as a proxy may reach a phone
// by one family and its media use the other.
func (d *domain) hostLike(a, other netip.Addr) netip.Addr {
	site := d.sites[d.siteOf(a)]
	if site == nil || a.Is4() == other.Is4() {
		return a
	}
	for _, p := range site.Prefixes {
		if p.Addr().Is4() == other.Is4() {
			return hostIn(p)
		}
	}
	return netip.Addr{}
}

func hostIn(p netip.Prefix) netip.Addr {
	if p.IsSingleIP() {
		return p.Addr()
	}
	return p.Addr().Next()
}

// address reads an IP address, or a site's name for one of its addresses. Empty text is the zero address.
func (d *domain) address(parameter, text string) (netip.Addr, error) {
	if site := d.sites[text]; site != nil {
		return hostIn(site.Prefixes[0]), nil
	}
	a, err := netip.ParseAddr(text)
	if text != "" && (err != nil || a.Zone() != "") {
		return a, invalid("%s must be an IP address or the name of a site, not %.80q", parameter, text)
	}
	return a.Unmap(), nil
}
