//go:build vm

package vm

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/guest"
	"pcnd/internal/testenv/lab"
)

var routers = []string{"west", "core", "east"}

// network is examples/frr, with a host at each site. Each machine is a namespace of the guest's.
type network struct{ *guest.Guest }

func newNetwork(t *testing.T) network {
	n := network{guest.Minimal(t, guest.Machine{CPUs: "2"})}
	n.Write(t, "pcnd", lab.ReadFile(t, lab.Binary(t)))
	n.Write(t, "frr.sh", lab.ReadFile(t, lab.FRRScript(t)))
	for _, name := range routers {
		for _, file := range []string{name + ".yaml", name + ".conf"} {
			n.Write(t, file, lab.ReadFile(t, filepath.Join(testenv.Root(t), "examples", "frr", file)))
		}
	}
	n.Run(t, `cp /share/pcnd /bin/; mkdir -p /etc/frr /etc/pam.d /var/tmp /lab; ln -s /run /var/run
		printf 'auth sufficient pam_rootok.so\naccount sufficient pam_rootok.so\n' >/etc/pam.d/frr
		printf 'root:x:0:0::/:/bin/sh\nfrr:x:99:99::/:/bin/sh\n' >/etc/passwd
		printf 'root:x:0:\nfrr:x:99:\nfrrvty:x:98:frr\n' >/etc/group
		mount -t tmpfs tmpfs /lab
		for name in a west core east b; do ip netns add $name; ip -n $name link set dev lo up; done
		cable() { ip -n $1 link add name $2 up type veth peer name $4 netns $3; ip -n $3 link set dev $4 up; }
		cable a eth0 west eth1; cable west eth2 core eth1; cable core eth2 east eth2; cable east eth1 b eth0
		ip -n a address add 192.0.2.2/24 dev eth0; ip -n a route add default via 192.0.2.1
		ip -n b address add 198.51.100.2/24 dev eth0; ip -n b route add default via 198.51.100.1
		for name in west core east; do nsenter --net=/run/netns/$name sh -c 'echo 1048575 >/proc/sys/net/mpls/platform_labels'; done`)
	return n
}

// start runs FRR and then pcnd on each router's files, until the test ends. The host interfaces stay.
func (n network) start(t *testing.T) {
	t.Cleanup(func() {
		if t.Failed() {
			out, _ := n.Try(t, `set +e; for name in west core east; do tail -n 15 /share/$name.log /share/$name.frr; ip -n $name route; ip -n $name -M route
				for what in routes labels status; do pcnd $what --socket /run/$name.sock; done; done`)
			t.Log(out)
		}
		n.Try(t, `set +e; kill -KILL $(cat /lab/pids); sleep 2; rm -r /lab/*
			for name in west core east; do for what in '-M route flush all' 'nexthop flush' 'address flush scope global'; do ip -n $name $what; done; done`)
	})
	n.Run(t, `for name in west core east; do
			mkdir /lab/$name; cp /share/$name.conf /lab/$name/frr.conf
			nsenter --net=/run/netns/$name sh /share/frr.sh /lab/$name >/share/$name.frr 2>&1 &
			echo $! >>/lab/pids
		done`)
	n.Await(t, "ls /lab/west/ready /lab/core/ready /lab/east/ready")
	n.Run(t, `for name in west core east; do
			: >/share/$name.log
			nsenter --net=/run/netns/$name pcnd run -c /share/$name.yaml --socket /run/$name.sock 2>/share/$name.log &
			echo $! >>/lab/pids
		done`)
	n.Await(t, `for name in west core east; do grep -q '"ready"' /share/$name.log; done`)
}

func ask[T any](t *testing.T, n network, router, command string) T {
	t.Helper()
	return lab.Decode[T](t, n.Run(t, fmt.Sprintf("pcnd %s --json --socket /run/%s.sock", command, router)))
}

func (n network) status(t *testing.T, router string) stats.Node {
	return ask[stats.Node](t, n, router, "status --interval 10ms")
}

// carriesMarks checks that west pushes the label that core swaps for an explicit null, and that west's marks reach east.
func (n network) carriesMarks(t *testing.T, counted func(stats.Egress) stats.Marks) (pushed stats.RoutePath) {
	t.Helper()
	n.Await(t, `pcnd routes 198.51.100.2 --json --socket /run/west.sock | tr -d ' \n' | grep -q '"labels":\[[1-9]'
		label=$(pcnd routes 198.51.100.2 --socket /run/west.sock | awk 'END { print $(NF-1) }')
		pcnd labels $label --json --socket /run/core.sock | tr -d ' \n' | grep -q '"labels":\[0\]'
		nsenter --net=/run/netns/a ping -c 1 -W 2 198.51.100.2`)
	pushed = ask[api.Entries](t, n, "west", "routes 198.51.100.2").Entries[0].Paths[0]
	swap := ask[api.Entries](t, n, "core", fmt.Sprint("labels ", pushed.Labels[0])).Entries[0]
	if swap.Origin != "linux" || swap.Paths[0].Port != "east" || !slices.Equal(swap.Paths[0].Labels, []uint32{0}) {
		t.Errorf("core has %+v", swap)
	}

	const packets = 50
	n.Run(t, fmt.Sprintf(`pcnd set core threshold 1kbit --socket /run/west.sock; pcnd set core excess 2kbit --socket /run/west.sock
		nsenter --net=/run/netns/a bash -c 'for i in $(seq %d); do printf %%1000s >/dev/udp/198.51.100.2/6000; done'; sleep 1`, packets))
	sent, arrived := n.status(t, "west").Ports["core"].PCN, counted(n.status(t, "east").Egress)
	if arrived.ETM.Packets != sent.ETM.Packets || arrived.ThM.Packets != sent.ThM.Packets || arrived.ETM.Packets < packets/2 {
		t.Errorf("west sent %+v, and east has %+v", sent, arrived)
	}
	return pushed
}

// segmentRouting is a router's frr.conf, from the names and addresses of its interfaces. A site's subnet gets a segment.
func segmentRouting(n int, interfaces ...string) string {
	text, segments := fmt.Sprintf("interface lo\n ip address 10.255.0.%d/32\n ip router isis lab\n isis passive\nexit\n", n), ""
	for pair := range slices.Chunk(interfaces, 2) {
		text += fmt.Sprintf("interface %s\n ip address %s\n ip router isis lab\n isis network point-to-point\n isis hello-interval 2\nexit\n", pair[0], pair[1])
		if pair[0] == "site0" {
			segments = fmt.Sprintf(" segment-routing prefix %s index %d explicit-null\n", strings.Replace(pair[1], ".1/", ".0/", 1), 100+n)
		}
	}
	return text + fmt.Sprintf(`router isis lab
 net 49.0001.0000.0000.000%d.00
 is-type level-2-only
 lsp-gen-interval 1
 spf-interval 1
 segment-routing on
 segment-routing global-block 16000 23999
%sexit
`, n, segments)
}

func TestLearntLSPsCarryMarks(t *testing.T) {
	n := newNetwork(t)
	t.Run("LDP, as in the examples", func(t *testing.T) {
		n.start(t)
		n.carriesMarks(t, func(e stats.Egress) stats.Marks { return e.Other })
		// Linux's own packets take the LSP too, and come back to it from under an explicit null.
		n.Run(t, "nsenter --net=/run/netns/west ping -c 1 -W 5 -I 10.255.0.1 10.255.0.3")
	})
	t.Run("IS-IS with segment routing, on a VLAN", func(t *testing.T) {
		n.Run(t, `ip -n west link add link core0 name core0.7 up type vlan id 7
			ip -n core link add link west0 name west0.7 up type vlan id 7`)
		n.Write(t, "west.conf", segmentRouting(1, "site0", "192.0.2.1/24", "core0.7", "10.0.1.1/30"))
		n.Write(t, "core.conf", segmentRouting(2, "west0.7", "10.0.1.2/30", "east0", "10.0.2.1/30"))
		n.Write(t, "east.conf", segmentRouting(3, "site0", "198.51.100.1/24", "core0", "10.0.2.2/30"))
		n.Run(t, "echo 'egress: {aggregates: [{name: west-east, prefixes: [192.0.2.0/24]}]}' >>/share/east.yaml")
		n.start(t)
		pushed := n.carriesMarks(t, func(e stats.Egress) stats.Marks { return e.Aggregates["west-east"].Marks })
		if pushed.VLAN != 7 || pushed.Labels[0] != 16103 {
			t.Errorf("west pushes %+v", pushed)
		}

		// Forms that FRR has not used.
		n.Run(t, `ip -n core -M route add 100 nexthop as 200/300 via inet 10.0.2.2 dev east0 nexthop via inet6 fe80::1 dev west0.7
			ip -n core -M route add 101 dev lo; ip -n core -M route add 102 via inet 10.0.2.2 dev east0
			ip -n core nexthop add id 900 encap mpls 7000/2 via fe80::1 dev east0
			ip -n core route add 3fff::/20 nhid 900; ip -n core -M route add 103 as 1000 dev east0; sleep 1`)
		lab.WantText(t, strings.Join(strings.Fields(n.Run(t, "pcnd labels --socket /run/core.sock; pcnd routes 3fff::1 --socket /run/core.sock")), " "),
			"100 linux forward east 10.0.2.2 200/300 50% west vlan 7 fe80::1 pop 50%", "101 linux pop - - - -", "102 linux forward east 10.0.2.2 pop 100%",
			"3fff::/20 linux forward east fe80::1 7000/2 100%", "103 is not as Linux has it: it is labelled")
	})
}
