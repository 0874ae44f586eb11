package config

import (
	"net/netip"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Tunnel is an IP-in-IP tunnel (RFC 6040). The node ends it, and routes may enter it.
type Tunnel struct {
	Name          string
	Local, Remote netip.Addr
	Alarms        bool // on the ECN combinations that RFC 6040 leaves unused
}

type tunnelSpec struct {
	schema.Located
	Tunnel
}

var tunnelSchema = schema.Mapping(func(k *schema.Keys, t *tunnelSpec) {
	k.Required("name", NameText.Into(&t.Name), "what routes and aggregates call the tunnel")
	k.Required("local", hostAddress.Into(&t.Local), "this end's address")
	k.Required("remote", hostAddress.Into(&t.Remote), "the other end's address")
	k.Default("alarms", schema.Boolean.Into(&t.Alarms), "true", "whether unused ECN combinations raise an alarm")
})

func (r *resolver) tunnels() {
	names, ends := tree.Owners[string]{}, tree.Owners[[2]netip.Addr]{}
	for i, s := range r.spec.tunnels {
		r.tunnelIndex[s.Name] = i
		r.c.Tunnels = append(r.c.Tunnels, s.Tunnel)
		if s.Bad {
			continue
		}
		unique(r, names, s.Name, s.At("name"))
		unique(r, ends, [2]netip.Addr{s.Local, s.Remote}, s.Node)
		if s.Local.Is4() != s.Remote.Is4() || s.Local == s.Remote {
			r.Refuse(s.At("remote"), "must differ from local, and be of its family; correct one of the two")
		}
	}
}

func (r *resolver) tunnel(n *tree.Node, name string) (int, bool) {
	i, ok := r.tunnelIndex[name]
	switch {
	case ok:
	case len(r.c.Tunnels) == 0 || r.Errors.Full(): // a suggestion is costly
		r.Refuse(n, "there is no tunnel %s; add it to tunnels", tree.Quote(name))
	default:
		var names []string
		for _, t := range r.c.Tunnels {
			names = append(names, t.Name)
		}
		r.Refuse(n, "%s", schema.NoSuch("tunnel", name, names))
	}
	return i, ok
}
