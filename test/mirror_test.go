package test

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv/lab"
)

// mirrorLab has the ports p1 to p3, and an interface p40 that is no port's. Link n has 10.n.0.0/24 and 2001:db8:n::/64.
type mirrorLab struct {
	hostRouter
	*rand.Rand
	far *lab.Namespace
}

var (
	mirrorSeed     = flag.Uint64("mirror-seed", 16, "the seed of the random changes to Linux")
	mirrorPrefixes = [2][]string{
		{"20.0.0.0/8", "20.1.0.0/16", "20.1.1.0/24", "20.1.1.1/32", "20.2.0.0/16", "10.1.0.128/25", "0.0.0.0/1"},
		{"3fff::/20", "3fff:1::/32", "3fff:1:1::/48", "3fff:1:1::1/128", "3fff:2::/32", "2000::/3"},
	}
	mirrorProbes = strings.Fields(`20.0.0.1 20.1.0.1 20.1.1.2 20.1.1.1 20.2.0.1 30.0.0.1 200.0.0.1 10.1.0.1 10.1.0.9 10.1.0.200 10.2.0.1 10.2.0.9
		10.3.0.9 10.4.0.1 10.4.0.9 3fff::1 3fff:1::1 3fff:1:1::2 3fff:1:1::1 3fff:2::1 2400::1 2001:db8:1::1 2001:db8:2::9 2001:db8:4::9`)
)

func (l *mirrorLab) pick(choices ...string) string { return choices[l.IntN(len(choices))] }

func (l *mirrorLab) link() int { return 1 + l.IntN(7)%4 }

func (l *mirrorLab) via(v6 bool) string {
	n := l.link()
	if v6 {
		return fmt.Sprintf("via 2001:db8:%d::%d dev p%[1]d0", n, 2+l.IntN(2))
	}
	return fmt.Sprintf("via 10.%d.0.%d dev p%[1]d0", n, 2+l.IntN(2))
}

func addressesOf(n int) []string {
	return []string{fmt.Sprintf("address add 10.%d.0.1/24 dev p%[1]d0", n), fmt.Sprintf("address add 2001:db8:%d::1/64 dev p%[1]d0 nodad", n)}
}

// command returns a change for ip(8), which Linux may well refuse. Objects 1 to 3 are IPv4, 4 to 6 IPv6, and 7 and 8 their groups.
func (l *mirrorLab) command() []string {
	family := l.IntN(2)
	v6, route := family == 1, fmt.Sprint(l.pick(mirrorPrefixes[family]...), " metric ", 10*(1+l.IntN(3)))
	object := func() int { return 1 + 3*family + l.IntN(3) }
	verb := "route " + l.pick("replace", "replace", "add") + " "
	one := func(parts ...string) []string { return []string{strings.Join(parts, "")} }
	switch l.IntN(20) {
	case 0, 1, 2:
		return one(verb, route, " ", l.via(v6))
	case 3, 4:
		return one(verb, route, " nexthop ", l.via(v6), fmt.Sprint(" weight ", 1+l.IntN(3)), " nexthop ", l.via(v6))
	case 5:
		if v6 { // how Linux chooses among IPv6 routes of one metric that are not paths is its own affair
			route = l.pick(mirrorPrefixes[1]...) + " metric 15"
		}
		return one("route ", l.pick("append", "append", "prepend", "delete"), " ", route, " ", l.via(v6))
	case 6:
		return one(verb, l.pick("blackhole", "unreachable", "prohibit", "throw"), " ", route)
	case 7:
		return one(verb, l.pick(mirrorPrefixes[0]...), " metric 5 ", strings.Replace(l.via(true), "via", "via inet6", 1))
	case 8, 9:
		return one(verb, route, fmt.Sprint(" nhid ", []int{object(), 7 + family}[l.IntN(2)]))
	case 10, 11:
		return one(fmt.Sprint("nexthop replace id ", object(), " ", l.via(v6)))
	case 12:
		return one(fmt.Sprintf("nexthop replace id %d group %d,%d/%d", 7+family, object(), 1+l.IntN(3), object()))
	case 13:
		return one(fmt.Sprint("nexthop delete id ", 1+l.IntN(8)))
	case 14:
		return one(fmt.Sprintf(l.pick("link set dev p%d0 down", "address flush dev p%d0 scope global"), l.link()))
	case 15, 16:
		n := l.link()
		return append(one(fmt.Sprintf("link set dev p%d0 up", n)), addressesOf(n)...)
	case 17:
		return one("route replace table 7 ", route, " ", l.via(v6))
	}
	return one("route delete ", route)
}

func describePaths(prefix fmt.Stringer, paths []string) string {
	slices.Sort(paths)
	return fmt.Sprint(prefix, paths)
}

// kernels says where Linux would send a packet, leaving out the paths that pcnd cannot take.
func (l *mirrorLab) kernels(address string) (text string) {
	must(l.t, l.Namespace.Do(func() error {
		routes, err := netlink.RouteGetWithOptions(net.ParseIP(address), &netlink.RouteGetOptions{FIBMatch: true})
		switch {
		case errors.Is(err, unix.EINVAL):
			text = "blackhole"
		case errors.Is(err, unix.ENETUNREACH) || errors.Is(err, unix.EHOSTUNREACH) || errors.Is(err, unix.EACCES):
			text = "unreachable"
		case err != nil:
			return err
		case routes[0].Type == unix.RTN_LOCAL:
			text = "local"
		default:
			text = describeKernels(routes[0])
		}
		return nil
	}))
	return text
}

func describeKernels(r netlink.Route) string {
	hops, total := r.MultiPath, 0
	if len(hops) == 0 {
		hops = []*netlink.NexthopInfo{{LinkIndex: r.LinkIndex, Gw: r.Gw, Via: r.Via}}
	}
	names := map[int]string{}
	hops = slices.DeleteFunc(hops, func(h *netlink.NexthopInfo) bool {
		link, err := netlink.LinkByIndex(h.LinkIndex)
		if err != nil || h.Flags&unix.RTNH_F_DEAD != 0 || link.Attrs().Name == "p40" {
			return true
		}
		names[h.LinkIndex], total = link.Attrs().Name, total+h.Hops+1
		return false
	})
	var paths []string
	for _, h := range hops {
		if via, ok := h.Via.(*netlink.Via); ok {
			h.Gw = via.Addr
		}
		via, _ := netip.AddrFromSlice(h.Gw)
		paths = append(paths, fmt.Sprint(names[h.LinkIndex], " ", via.Unmap(), " ", math.Round(60*float64(h.Hops+1)/float64(total))))
	}
	if paths == nil {
		return "unreachable"
	}
	return describePaths(r.Dst, paths)
}

func (l *mirrorLab) pcnds(address string) string {
	e := l.lookUp(address)
	var paths []string
	for _, p := range e.Paths {
		paths = append(paths, fmt.Sprint(p.Port, "0 ", p.Via, " ", math.Round(60*p.Share+0.01)))
	}
	switch {
	case e.Action == "":
		return "unreachable"
	case paths == nil:
		return e.Action
	}
	return describePaths(e.Prefix, paths)
}

// wantAgreement returns how many addresses are forwarded.
func (l *mirrorLab) wantAgreement(history []string) (forwarded int) {
	l.t.Helper()
	for _, address := range mirrorProbes {
		for deadline := time.Now().Add(lab.Patience / 4); ; time.Sleep(5 * time.Millisecond) {
			got, want := l.pcnds(address), l.kernels(address)
			if got == want {
				forwarded += strings.Count(got, "[")
				break
			}
			// Of the IPv6 routes that share a nexthop object, Linux names the one that used it first, until any is added.
			l.Namespace.IP("-6 route replace table 8 unreachable default")
			if time.Now().After(deadline) {
				l.t.Fatalf("%s: pcnd has %s, and Linux %s, after\n%s\n%s", address, got, want, strings.Join(history, "\n"), l.Namespace.Run("ip", "route", "show", "table", "all"))
			}
		}
	}
	return forwarded
}

func noise(pairs int) []string {
	return slices.Repeat([]string{"route add blackhole 99.0.0.0/8", "route delete 99.0.0.0/8"}, pairs)
}

// overflow makes changes that the daemon hears nothing of, as its socket is full.
func (l *mirrorLab) overflow(commands []string) {
	before := l.Status().Linux.Overflows
	l.Signal(syscall.SIGSTOP)
	l.Namespace.Batch(append(noise(30_000), commands...))
	l.Signal(syscall.SIGCONT)
	for deadline := time.Now().Add(lab.Patience); l.Status().Linux.Overflows == before; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			l.t.Fatal("no message was lost")
		}
	}
}

func TestLookupsAgreeWithTheKernelsAfterRandomChanges(t *testing.T) {
	t.Parallel()
	const rounds = 300
	ns, far, ports := newStation(t), newStation(t), "ports:\n"
	ns.Sysctl("ipv6/conf/all/forwarding=1") // a host would pass over next hops that do not answer
	cable(ns, "p40", far, "p4")
	for _, name := range []string{"p1", "p2", "p3"} {
		cable(ns, "to-"+name, far, name)
		ports += hostPort(name, "")
	}
	l := &mirrorLab{startRouter(t, ns, ports), rand.New(rand.NewPCG(*mirrorSeed, 1)), far}
	ns.Batch(slices.Concat(addressesOf(1), addressesOf(2), addressesOf(3), addressesOf(4)))

	forwarded := 0
	for round := range rounds {
		var commands []string
		for range []int{1, 3, 10, 30}[l.IntN(4)] {
			commands = append(commands, l.command()...)
		}
		// In that mode Linux's messages name a route's nexthop object, and say no more.
		ns.Sysctl("ipv4/nexthop_compat_mode=" + l.pick("0", "1"))
		switch {
		case round%100 == 50:
			l.overflow(commands)
		case round%10 == 7: // it then reads the tables while older messages wait
			l.Signal(syscall.SIGSTOP)
			ns.Batch(slices.Concat([]string{"address replace 10.1.0.1/24 dev p10"}, noise(2000), commands))
			l.Signal(syscall.SIGCONT)
		case round%10 == 3:
			far.IP(fmt.Sprintf("link set dev p%d %s", l.link(), l.pick("down", "up", "up", "up")))
			ns.Sysctl(l.pick("ipv4", "ipv6") + "/conf/all/ignore_routes_with_linkdown=" + l.pick("0", "1"))
			fallthrough
		default:
			ns.Batch(commands)
		}
		ns.Sysctl("ipv4/nexthop_compat_mode=1")
		forwarded += l.wantAgreement(append(commands, fmt.Sprint("in round ", round)))
	}
	if forwarded < rounds*len(mirrorProbes)/5 {
		t.Errorf("only %d lookups found a way", forwarded)
	}
	l.Stop()
}

func TestALargeTableIsListedWholeAndChangedByItsDifference(t *testing.T) {
	t.Parallel()
	const routes = 25_000
	r, _, _ := hostLab(t, "")
	var commands []string
	for i := range routes {
		commands = append(commands, fmt.Sprintf("route add 20.%d.%d.0/24 via 10.1.0.2", i>>8, i&255))
	}
	r.Namespace.Batch(append(commands, "route add 30.0.0.0/8 via 10.2.0.2"))
	r.awaitRoute("30.0.0.1", "linux forward b")
	listed := lab.Decode[api.Entries](t, r.Pcnd(0, "routes", "--json").Stdout).Entries
	before := r.Status().Linux
	if len(listed) < routes || len(listed) > routes+20 || !slices.IsSortedFunc(listed, func(a, b stats.Route) int { return a.Prefix.Compare(b.Prefix) }) {
		t.Errorf("%d routes are listed, or they are out of order", len(listed))
	}

	r.Namespace.IP("address delete 10.2.0.1/24 dev b0") // Linux drops the route in silence
	r.awaitRoute("30.0.0.1", " ")
	if after := r.Status().Linux; after.Rereads == before.Rereads || after.Changes > before.Changes+10 {
		t.Errorf("the counters went from %+v to %+v", before, after)
	}
	r.Stop()
}
