package config

import "pcnd/internal/config/schema"

// Pseudowire carries every frame that a port receives into an LSP.
type Pseudowire struct {
	Push        []uint32 // outermost first
	NextHop     NextHop
	ControlWord bool
	DSCP        uint8 // chooses the class
}

type pseudowireSpec struct {
	schema.Located
	Pseudowire
	hop hopSpec
}

var pseudowireSchema = schema.Mapping(func(k *schema.Keys, p *pseudowireSpec) {
	k.Required("push", labelStack.Into(&p.Push), "labels to push, outermost first")
	k.Optional("port", NameText.Into(&p.hop.port), "the routed port to leave by")
	k.Required("via", hostAddress.Into(&p.hop.via), "the next hop's address")
	k.Optional("vlan", vlanID.Into(&p.hop.vlan), "the VLAN to leave on")
	k.Default("control_word", schema.Boolean.Into(&p.ControlWord), "false", "whether to add a control word")
	k.Default("dscp", dscp.Into(&p.DSCP), "0", "the DSCP that chooses its class")
})

func (r *resolver) pseudowires() {
	for i := range r.spec.ports {
		s := r.spec.ports[i].pseudowire
		if s == nil {
			continue
		}
		pw := s.Pseudowire
		pw.Push = dropImplicitNulls(pw.Push)
		if len(pw.Push) == 0 || pw.Push[len(pw.Push)-1] < firstUnreserved {
			r.Refuse(s.At("push"), "the last label identifies the pseudowire; end the list with one from 16 to %d", MaxLabel)
		}
		pw.NextHop = r.entryHop(s.Node, s.hop, true)
		r.c.Ports[i].Pseudowire = &pw
	}
}
