package test

import (
	"net/netip"
	"strings"
	"testing"

	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// family is what differs between IPv4 and IPv6 in the chain.
type family struct {
	flag    string
	headers int      // IP and ICMP
	a, b    string   // the hosts
	near    []string // each router's address towards a
	far     []string // and towards b
}

var families = []family{
	{
		"-4", 28, "192.0.2.2", "198.51.100.2",
		[]string{"192.0.2.1", "10.0.1.2", "10.0.2.2"},
		[]string{"10.0.1.1", "10.0.2.1", "198.51.100.1"},
	},
	{
		"-6", 48, "2001:db8:a::2", "2001:db8:b::2",
		[]string{"2001:db8:a::1", "2001:db8:1::2", "2001:db8:2::2"},
		[]string{"2001:db8:1::1", "2001:db8:2::1", "2001:db8:b::1"},
	},
}

// Every link has an MTU of 1500. Towards b, the first router pushes a label and the second swaps
// it for two, so each has a packet size to refuse. The way back has one label throughout.
const (
	chainClasses = `
pcn: {dscp: [EF]}
mpls: {classes: [{dscp: [EF], not_pcn: 4, nm: 5, thm: 6, etm: 7}]}
`
	pushRouter = `
ports:
  - {name: west, device: "net_tap0,iface=a", addresses: [192.0.2.1/24, "2001:db8:a::1/64"]}
  - {name: east, device: east, addresses: [10.0.1.1/30, "2001:db8:1::1/64"]}
routes:
  - {prefix: 198.51.100.0/24, push: [100], via: 10.0.1.2}
  - {prefix: "2001:db8:b::/64", push: [100], via: "2001:db8:1::2"}
  - {prefix: 10.0.2.0/30, via: 10.0.1.2}
  - {prefix: "2001:db8:2::/64", via: "2001:db8:1::2"}
labels:
  - {in: 210, pop: ip}
`
	swapRouter = `
ports:
  - {name: west, device: west, addresses: [10.0.1.2/30, "2001:db8:1::2/64"]}
  - {name: east, device: east, vlan: 42, addresses: [10.0.2.1/30, "2001:db8:2::1/64"]}
routes:
  - {prefix: 192.0.2.0/24, via: 10.0.1.1}
  - {prefix: "2001:db8:a::/64", via: "2001:db8:1::1"}
labels:
  - {in: 100, swap: [200, 300], via: 10.0.2.2}
  - {in: 110, swap: [210], via: 10.0.1.1}
`
	popRouter = `
ports:
  - {name: west, device: west, vlan: 42, addresses: [10.0.2.2/30, "2001:db8:2::2/64"]}
  - {name: east, device: "net_tap0,iface=b", addresses: [198.51.100.1/24, "2001:db8:b::1/64"]}
routes:
  - {prefix: 192.0.2.0/24, push: [110], via: 10.0.2.1}
  - {prefix: "2001:db8:a::/64", push: [110], via: "2001:db8:2::1"}
labels:
  - {in: 200, pop: mpls}
  - {in: 300, pop: ip}
`
)

// chain is two hosts on TAP ports, and between them three routers joined by veth pairs.
type chain struct {
	a, b    *lab.Namespace
	routers []*lab.Daemon
}

func newChain(t *testing.T) chain {
	t.Parallel() // these tests mostly wait for timers
	var c chain
	for i, config := range []string{pushRouter, swapRouter, popRouter} {
		r := newIsolated(t, idleSleep+chainClasses+config)
		if i > 0 {
			west := c.routers[i-1].Namespace
			west.IP("link add name east up type veth peer name west netns " + r.Namespace.Path())
			r.Namespace.IP("link set dev west up")
		}
		c.routers = append(c.routers, r)
	}
	for _, r := range c.routers {
		r.Launch()
	}
	for _, r := range c.routers {
		r.WaitLog(`"message":"ready"`)
	}
	c.a = attachHost(t, c.routers[0], "a", "192.0.2.2/24", "2001:db8:a::2/64")
	c.b = attachHost(t, c.routers[2], "b", "198.51.100.2/24", "2001:db8:b::2/64")
	for _, host := range []*lab.Namespace{c.a, c.b} {
		testenv.Eventually(t, "duplicate address detection to pass", func() bool {
			return host.Run("ip", "-6", "address", "show", "tentative") == ""
		})
	}
	return c
}

// attachHost moves a router's TAP device into a new host, whose gateways are its subnets' first addresses.
func attachHost(t *testing.T, router *lab.Daemon, device string, addresses ...string) *lab.Namespace {
	host := lab.NewNamespace(t)
	router.Namespace.IP("link set dev " + device + " netns " + host.Path())
	for _, address := range addresses {
		host.Up(device, address, 1500)
		host.IP("route add default via " + netip.MustParsePrefix(address).Masked().Addr().Next().String())
	}
	return host
}

func (c chain) stop() {
	for _, r := range c.routers {
		r.Stop()
	}
}

// pingOnce sends one request, never a second, and needs its reply.
func pingOnce(host *lab.Namespace, args ...string) string {
	return host.Run("ping", append([]string{"-n", "-c", "1", "-W", "30"}, args...)...)
}

// pingRefused sends one request, and needs an error that says this.
func pingRefused(t *testing.T, host *lab.Namespace, want string, args ...string) {
	t.Helper()
	out, err := host.Try("ping", append([]string{"-n", "-c", "1", "-W", "30"}, args...)...)
	if err == nil || !strings.Contains(out, want) {
		t.Errorf("ping %v: %v, want %q in:\n%s", args, err, want, out)
	}
}
