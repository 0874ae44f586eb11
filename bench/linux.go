package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"pcnd/internal/daemon/api"
)

// learning is a daemon with host interfaces, in a network namespace of its own.
type learning struct {
	*exec.Cmd
	*table
	client *api.Client
	err    error // the first
}

// linux prints how soon the shipped binary has what Linux has, while it forwards.
func (r *rig) linux() (err error) {
	l := learning{client: api.NewClient(r.path("linux.sock")), table: newTable("Routes from Linux, while a worker forwards.", "what", "time or size", "target")}
	if os.Geteuid() != 0 {
		l.add("skipped: needs root")
		return l.print()
	}
	static := trial{near: 30e6, workload: workload{
		name: "static", routed: onePath, frame: voice, config: neighbours(onePath) + "routes: [{prefix: 198.51.100.0/24, via: 10.1.0.2}]",
	}}
	if static.ports, err = r.portsFor(static.workload); err != nil {
		return err
	}
	learnt := static
	learnt.name, learnt.config, learnt.hosts = "learnt", "", true
	config, err := r.writeConfig(&learnt)
	if err != nil {
		return err
	}
	if l.Cmd, err = r.start(config, &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}, "--socket", r.path("linux.sock")); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stop(l.Cmd)) }()
	unpin := r.pinSelf()
	l.ip(`address add 10.0.0.1/24 dev in0
		address add 10.1.0.1/24 dev out0
		address add 2001:db8::1/64 dev out0 nodad
		neighbour add 10.1.0.2 dev out0 lladdr 02:00:00:00:01:02
		route add 198.51.100.0/24 via 10.1.0.2
		nexthop add id 2 via 2001:db8::2 dev out0`)
	l.oneRoute("one route, in a small table")
	l.million()
	l.oneRoute("one route, among a million")
	l.reread()
	unpin()
	peak, err := megabytes(l.Process.Pid, "VmHWM")
	l.add("peak memory", fmt.Sprintf("%.0f MB", peak), verdict(1000, peak <= 1000))
	if err := errors.Join(l.err, err, l.against(r, static)); err != nil {
		return err
	}
	return l.print()
}

// ip runs commands of ip(8) in the daemon's namespace.
func (l *learning) ip(commands string) {
	cmd := exec.Command("nsenter", "--net", "--target", fmt.Sprint(l.Process.Pid), "ip", "-batch", "-")
	if cmd.Stdin = strings.NewReader(commands); l.err == nil {
		_, l.err = output(cmd)
	}
}

// await returns how long it takes until the workers do or do not have a prefix. Asking is part of that time.
func (l *learning) await(prefix netip.Prefix, present bool) time.Duration {
	began := time.Now()
	for l.err == nil {
		var found api.Entries
		found, l.err = l.client.Routes(context.Background(), prefix.Addr())
		if (len(found.Entries) == 1 && found.Entries[0].Prefix == prefix) == present {
			break
		}
		if waited := time.Since(began); waited > time.Minute {
			l.err = fmt.Errorf("pcnd does not follow Linux's change to %s", prefix)
		} else if waited > 20*time.Millisecond {
			time.Sleep(waited / 100)
		}
	}
	return time.Since(began)
}

// oneRoute counts from before Linux is asked, as the daemon may be done before Linux answers.
func (l *learning) oneRoute(name string) {
	ns, err := netns.GetFromPid(l.Process.Pid)
	if l.err = errors.Join(l.err, err); l.err != nil {
		return
	}
	linux, err := netlink.NewHandleAt(ns, syscall.NETLINK_ROUTE)
	if l.err = errors.Join(err, ns.Close()); l.err != nil {
		return
	}
	defer linux.Close()
	var ms series
	for i := range 1000 {
		prefix, change := netip.PrefixFrom(netip.AddrFrom4([4]byte{200, byte(i >> 9), byte(i >> 1), 0}), 24), linux.RouteAdd
		if i%2 == 1 {
			change = linux.RouteDel
		}
		began := time.Now()
		l.err = errors.Join(l.err, change(&netlink.Route{Dst: &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(24, 32)}, Gw: net.IP{10, 1, 0, 2}}))
		l.await(prefix, i%2 == 0)
		ms = append(ms, 1000*time.Since(began).Seconds())
	}
	l.addTimes(name, ms, 10)
}

// million gives the IPv6 routes a nexthop object, as FRR does. Linux takes IPv4 twice as fast without one.
func (l *learning) million() {
	var commands strings.Builder
	for i := range mostRoutes {
		prefix, way := scattered(i, mostRoutes), "via 10.1.0.2"
		if prefix.Addr().Is6() {
			way = "nhid 2"
		}
		fmt.Fprintln(&commands, "route add", prefix, way)
	}
	began := time.Now()
	l.ip(commands.String())
	installed, late := time.Since(began), l.await(scattered(mostRoutes-1, mostRoutes), true)
	status, err := l.client.Status(context.Background())
	if l.err = errors.Join(l.err, err); l.err == nil && status.Linux.Routes < mostRoutes {
		l.err = fmt.Errorf("pcnd has the last route, but only %d in all", status.Linux.Routes)
	}
	l.add(fmt.Sprintf("a million routes, which Linux took in %.1f s: after the last", installed.Seconds()), fmt.Sprintf("%.2f s", late.Seconds()), verdict(5, late <= 5*time.Second))
}

func (l *learning) reread() {
	prefix := netip.MustParsePrefix("201.0.0.0/8")
	l.ip("nexthop add id 3 via 10.1.0.3 dev out0\nroute add 201.0.0.0/8 nhid 3")
	l.await(prefix, true)
	l.ip("nexthop delete id 3")
	l.add("a route that Linux drops in silence, among a million", fmt.Sprintf("%.2f s", l.await(prefix, false).Seconds()), "none")
}

// against runs the daemon in turns with one that has its ports and the busy route in its file.
func (l *learning) against(r *rig, static trial) error {
	if err := l.Process.Signal(syscall.SIGSTOP); err != nil {
		return err
	}
	rates, err := r.inTurns(func() (float64, error) {
		resumed := l.Process.Signal(syscall.SIGCONT)
		before, early := l.client.Status(context.Background())
		time.Sleep(r.duration)
		after, late := l.client.Status(context.Background())
		return sentPerSecond(before.Node, after.Node), errors.Join(resumed, early, late, l.Process.Signal(syscall.SIGSTOP))
	}, r.rateOf(&static, new(result)))
	if err == nil {
		ratio := rates[0].over(rates[1])
		l.add("forwarding among the million, against one static route", fmt.Sprintf("%s Mpps; %s", rates[0].mega(), ratio), ratio.against(0.95))
	}
	return err
}
