package config

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// DefaultMTU is that of a port whose config sets none.
const DefaultMTU = 1500

// NoPort stands where a port index is absent.
const NoPort = -1

// Port is one device. It is one end of a wire, or routed (it has addresses or a host),
// or the attachment circuit of a pseudowire, or only a way out.
type Port struct {
	Name       string
	Device     string
	Outside    bool // side: outside
	Wire       int  // set on both ends, else NoPort
	MTU        int  // 0 if the config does not set it
	Queues     int  // receive queues; 0 leaves the choice to the device
	MAC        MAC  // zero if the config does not set it
	Addresses  []Address
	Host       string // the Linux interface that stands for the port, and has its addresses
	Domain     int    // index into MPLS.Domains
	Pseudowire *Pseudowire
	Meter      Meter
	Queue      *Queue
}

// Routed reports whether the port is a router's interface.
func (p *Port) Routed() bool { return len(p.Addresses) > 0 || p.Host != "" }

// AnyRouted reports whether any of the ports is one.
func AnyRouted(ports []Port) bool {
	return slices.ContainsFunc(ports, func(p Port) bool { return p.Routed() })
}

// AnyHost reports whether any of the ports is shown to Linux.
func AnyHost(ports []Port) bool {
	return slices.ContainsFunc(ports, func(p Port) bool { return p.Host != "" })
}

// interfaceName leaves out what Linux refuses, and the % that it would replace with a number.
var interfaceName = schema.Scalar(schema.Schema{Type: schema.FreeText, Expects: "an interface's name"}, func(text string) (string, error) {
	if !regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}$`).MatchString(text) {
		return "", fmt.Errorf("%s cannot name a Linux interface; use 1 to 15 letters, digits, dots, hyphens and underscores, such as core0", tree.Quote(text))
	}
	return strings.Clone(text), nil
})

// portSpec reads straight into the fields of Port that need no resolving.
type portSpec struct {
	schema.Located
	Port
	wire, domain string
	vlan         uint16
	addresses    []addressSpec
	pseudowire   *pseudowireSpec
	meter        meterSpec
	queue        *queueSpec
}

var portSchema = schema.Mapping(func(k *schema.Keys, p *portSpec) {
	k.Required("name", NameText.Into(&p.Name), "what commands and counters call the port")
	k.Optional("device", FreeText(maxTextSize, "").Into(&p.Device), "a PCI address, DPDK vdev string or kernel interface")
	k.Default("side", schema.Either("inside", "outside").Into(&p.Outside), "inside", "its side of the PCN domain's boundary")
	k.Optional("wire", NameText.Into(&p.wire), "the port at the other end of a transparent wire")
	k.Optional("mtu", schema.Integer[int](68, MaxMTU).Into(&p.MTU), "bytes after the Ethernet header and tags")
	k.Optional("queues", schema.Integer[int](1, MaxWorkers).Into(&p.Queues), "receive queues")
	k.Optional("mac", macAddress.Into(&p.MAC), "its own MAC address")
	k.Default("vlan", vlanID.Into(&p.vlan), "0", "the default VLAN of its addresses")
	k.Optional("addresses", schema.ListOf(schema.Shorthand(addressSchema), 0).Into(&p.addresses), "its own addresses, which make it a routed port")
	k.Optional("host", interfaceName.Into(&p.Host), "the Linux interface to make for it, whose addresses and routes it follows")
	k.Default("domain", NameText.Into(&p.domain), defaultDomain, "the MPLS domain whose TC values it uses")
	k.Optional("pseudowire", schema.PointerTo(pseudowireSchema).Into(&p.pseudowire), "the LSP that carries all it receives")
	k.Optional("meter", meterSchema.Into(&p.meter), "the meters of what leaves by it")
	k.Optional("queue", schema.PointerTo(queueSchema).Into(&p.queue), "the shaper and AQM of what leaves by it")
})

type portOrigin struct {
	place, queueRate  tree.Place
	threshold, excess bucketOrigin
}

func (r *resolver) ports() {
	specs := r.spec.ports
	if len(specs) == 0 && r.spec.Has("ports") {
		r.Refuse(r.spec.At("ports"), "is empty; list at least one port")
	}
	r.c.Ports = make([]Port, len(specs))
	r.c.origin.ports = make([]portOrigin, len(specs))
	r.links = links{subnets: map[netip.Prefix]subnet{}, own: tree.Owners[scoped]{}}
	names, devices, hosts := tree.Owners[string]{}, tree.Owners[string]{}, tree.Owners[string]{}
	for i := range specs {
		s, p := &specs[i], &r.c.Ports[i]
		*p = s.Port
		p.Wire = NoPort
		r.c.origin.ports[i].place = r.Place(s.Node)
		if first := names.Claim(p.Name, s.Node); first != nil && p.Name != "" {
			r.Refuse(s.At("name"), "%s is also the name of %s; give each port its own", tree.Quote(p.Name), first.Mention())
		}
		if first := devices.Claim(deviceIdentity(p.Device), s.Node); first != nil && p.Device != "" {
			r.Refuse(s.At("device"), "%s is also the device of %s; give each port its own", tree.Quote(p.Device), first.Mention())
		}
		if first := hosts.Claim(p.Host, s.Node); first != nil && p.Host != "" {
			r.Refuse(s.At("host"), "%s is also the host of %s; give each port its own", tree.Quote(p.Host), first.Mention())
		} else if p.Host != "" && slices.ContainsFunc(specs, func(other portSpec) bool { return other.Device == p.Host }) {
			r.Refuse(s.At("host"), "%s is the device of a port, and pcnd makes the host's interface itself; choose a new name", tree.Quote(p.Host))
		}
		if roles := s.roles(); len(roles) > 1 {
			r.Refuse(s.At(roles[1]), "a port cannot have both %s and %s; remove one", roles[0], roles[1])
		}
		p.Domain = r.domainIndex(s)
		r.addresses(i)
		r.meter(i)
		r.queue(i)
	}
	for i := range specs {
		r.wire(i)
	}
}

// roles lists those of a port's keys that exclude one another.
func (s *portSpec) roles() []string {
	return slices.DeleteFunc([]string{"wire", "addresses", "host", "pseudowire"}, func(k string) bool {
		return !s.Has(k) || k == "addresses" && len(s.addresses) == 0
	})
}

var pciAddress = regexp.MustCompile(`^(?i)(?:0000:)?((?:[0-9a-f]+:)?[0-9a-f]{2}:[0-9a-f]{2}\.[0-7])$`)

// deviceIdentity drops what may differ between two spellings of one device.
func deviceIdentity(device string) string {
	name, _, _ := strings.Cut(device, ",")
	if m := pciAddress.FindStringSubmatch(name); m != nil {
		return strings.ToLower(m[1])
	}
	return name
}

func (r *resolver) wire(i int) {
	s, ports := &r.spec.ports[i], r.c.Ports
	if !s.Valid("wire") {
		return
	}
	at := s.At("wire")
	j, ok := r.portNamed(at, s.wire)
	if !ok {
		return
	}
	if roles := r.spec.ports[j].roles(); len(roles) > 0 && roles[0] != "wire" {
		r.Refuse(at, "port %s has %s, so it cannot be the end of a wire; remove one or the other", tree.Quote(s.wire), roles[0])
		return
	}
	for _, ends := range [][2]int{{i, j}, {j, i}} {
		if p := &ports[ends[0]]; p.Wire != NoPort && p.Wire != ends[1] {
			r.Refuse(at, "port %s is already wired to %s; a port can be on one wire only", tree.Quote(p.Name), tree.Quote(ports[p.Wire].Name))
			return
		}
	}
	ports[i].Wire, ports[j].Wire = j, i
}

// portNamed finds a port, or refuses the node that names it.
func (r *resolver) portNamed(at *tree.Node, name string) (int, bool) {
	if i, ok := r.c.PortIndex(name); ok {
		return i, true
	}
	// A port whose name was unreadable may be the one meant.
	if _, nameless := r.c.PortIndex(""); !nameless && len(r.c.Ports) > 0 {
		message := ""
		if !r.Errors.Full() {
			message = r.c.noSuchPort(name)
		}
		r.Refuse(at, "%s", message)
	}
	return NoPort, false
}

// PortIndex finds a port by its name.
func (c *Config) PortIndex(name string) (int, bool) {
	i := slices.IndexFunc(c.Ports, func(p Port) bool { return p.Name == name })
	return i, i != NoPort
}

// PortNames lists the names of ports, in their order.
func PortNames(ports []Port) (names []string) {
	for i := range ports {
		names = append(names, ports[i].Name)
	}
	return names
}

func (c *Config) noSuchPort(name string) string {
	return schema.NoSuch("port", name, PortNames(c.Ports))
}

// originOf also serves a Config that was built in code, and so has no file.
func (c *Config) originOf(port int) portOrigin {
	if port < len(c.origin.ports) {
		return c.origin.ports[port]
	}
	m := c.Ports[port].Meter
	return portOrigin{
		place:     tree.Place{Key: fmt.Sprintf("ports[%d]", port)},
		threshold: bucketOrigin{depth: amount{bytes: m.Threshold.Depth}, trigger: amount{bytes: m.Threshold.Trigger}},
		excess:    bucketOrigin{depth: amount{bytes: m.Excess.Depth}},
	}
}

// RequireDevices refuses ports that lack a device, which only a replay can do without.
func (c *Config) RequireDevices() error {
	var missing tree.Problems
	for i := range c.Ports {
		if c.Ports[i].Device == "" {
			missing.Add(c.originOf(i).place, "device is missing from port %s; add a PCI address, a DPDK vdev such as net_null%d, or a kernel interface",
				tree.Quote(c.Ports[i].Name), i)
		}
	}
	return missing.Err()
}

// HasOutsidePort reports whether any port has side: outside, even with PCN off.
func (c *Config) HasOutsidePort() bool {
	return slices.ContainsFunc(c.Ports, func(p Port) bool { return p.Outside })
}

// HasEdge reports whether packets can cross the boundary of a PCN domain at this node.
func (c *Config) HasEdge() bool { return len(c.PCN.DSCP) > 0 && c.HasOutsidePort() }
