package slowpath

import (
	"github.com/gopacket/gopacket/layers"

	"pcnd/internal/config"
)

// A VLAN's tag may be of any type, so the node speaks to each station as it was spoken to.

const defaultTPID = uint16(layers.EthernetTypeDot1Q)

// station is a MAC on one link.
type station struct {
	link
	mac config.MAC
}

// tpid returns the type of the frame's tag. A priority tag names no VLAN, so it does not count.
func (f frame) tpid() uint16 {
	if vlan, _ := f.vlan(); vlan == 0 {
		return defaultTPID
	}
	return be.Uint16(f.tags)
}

// withTPID returns a copy of the interface that sends with another type of tag.
func (i iface) withTPID(tpid uint16) *iface {
	i.tpid = tpid
	return &i
}

// learnFromSender learns from a frame that was sent to the node's MAC.
func (p *Path) learnFromSender(f frame) {
	if i := p.addresses.arrival(f); i != nil {
		p.learnTPID(station{i.link, f.src}, f.tpid())
	}
}

// learnTPID records a station's type of tag, for its static entries and for the questions to come on its link.
func (p *Path) learnTPID(s station, tpid uint16) {
	p.addresses.byLink[s.link].tpid = tpid
	for _, e := range p.statics[s] {
		p.setMAC(e, e.mac, tpid)
	}
}
