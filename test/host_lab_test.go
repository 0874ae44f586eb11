package test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// hostRouter is a node whose ports are veths with host interfaces, in a namespace where Linux forwards nothing.
type hostRouter struct {
	*lab.Daemon
	t *testing.T
}

// newStation returns a namespace whose IPv6 addresses are usable at once.
func newStation(t *testing.T) *lab.Namespace {
	ns := lab.NewNamespace(t)
	ns.Sysctl("ipv6/conf/default/accept_dad=0", "ipv4/ip_forward=0", "ipv4/conf/all/rp_filter=0", "ipv4/conf/default/rp_filter=0")
	ns.IP("link set dev lo up")
	return ns
}

// cable joins two namespaces.
func cable(a *lab.Namespace, aEnd string, b *lab.Namespace, bEnd string) {
	a.IP(fmt.Sprintf("link add name %s up type veth peer name %s netns %s", aEnd, bEnd, b.Path()))
	b.IP("link set dev " + bEnd + " up")
}

// hostPort is the port NAME, on the veth to-NAME and with the host NAME0.
func hostPort(name, keys string) string {
	return fmt.Sprintf("  - {name: %s, device: to-%[1]s, host: %[1]s0, %s}\n", name, keys)
}

func startRouter(t *testing.T, ns *lab.Namespace, config string) hostRouter {
	return hostRouter{daemonIn(t, ns, idleSleep+config).Start(), t}
}

// restart kills the daemon, and starts another.
func (r hostRouter) restart(between func()) hostRouter {
	r.Kill()
	between()
	return hostRouter{daemonIn(r.t, r.Namespace, lab.ReadFile(r.t, r.ConfigFile)).Start(), r.t}
}

// lookUp returns the zero route if none matches.
func (r hostRouter) lookUp(address string) stats.Route {
	r.t.Helper()
	found, err := api.NewClient(r.Socket).Routes(r.t.Context(), netip.MustParseAddr(address))
	must(r.t, err)
	return append(found.Entries, stats.Route{})[0]
}

// awaitRoute waits until an address's route has an origin and an action, and leaves by these ports.
func (r hostRouter) awaitRoute(address, want string) {
	r.t.Helper()
	testenv.Eventually(r.t, fmt.Sprintf("the route to %s to be %q", address, want), func() bool {
		e := r.lookUp(address)
		words := []string{e.Origin, e.Action}
		for _, p := range e.Paths {
			words = append(words, p.Port)
		}
		return strings.Join(words, " ") == want
	})
}

func (r hostRouter) awaitLink(device, text string) {
	r.t.Helper()
	testenv.Eventually(r.t, device+" to show "+text, func() bool {
		out, _ := r.Namespace.Try("ip", "link", "show", "dev", device) // it may not be there yet
		return strings.Contains(out, text)
	})
}

// awaitPing waits for an answer, which must come once.
func awaitPing(t *testing.T, from *lab.Namespace, address string) {
	t.Helper()
	testenv.Eventually(t, address+" to answer", func() bool {
		out, err := from.Try("ping", "-c", "2", "-i", "0.05", "-W", "0.5", address)
		if strings.Contains(out, "DUP") {
			t.Fatal(out)
		}
		return err == nil
	})
}
