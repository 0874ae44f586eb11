//go:build vm

package vm

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"pcnd/internal/base/stats"
	"pcnd/internal/testenv/guest"
	"pcnd/internal/testenv/lab"
)

// dut, the device under test, is a guest that runs pcnd by hand.
type dut struct{ *guest.Guest }

func (d dut) bind(t *testing.T, driver string, nics ...*guest.NIC) {
	t.Helper()
	for _, nic := range nics {
		d.Run(t, fmt.Sprintf(`cd /sys/bus/pci/devices/%s
			[ ! -e driver ] || echo %[1]s >driver/unbind
			echo %s >driver_override
			echo %[1]s >/sys/bus/pci/drivers_probe`, nic.Address, driver))
	}
}

func (d dut) reserve(t *testing.T, hugepages int) {
	t.Helper()
	d.Run(t, fmt.Sprint("echo ", hugepages, " >/proc/sys/vm/nr_hugepages"))
}

// start runs pcnd until the test's end, when it must stop cleanly with every packet accounted for.
// It returns the log so far.
func (d dut) start(t *testing.T, config string) string {
	t.Helper()
	d.Write(t, "pcnd.yaml", config)
	log := func() string { return lab.ReadFile(t, filepath.Join(d.Share, "log")) }
	d.Run(t, `rm -f /run/status; : >/share/log
		(pcnd run -c /share/pcnd.yaml --stats /share/stats 2>/share/log & echo $! >/run/pid; set +e; wait $!; echo $? >/run/status) &`)
	t.Cleanup(func() {
		d.Try(t, "kill $(cat /run/pid)") // it may have ended already
		d.Await(t, "test -s /run/status")
		if exit := d.Run(t, "cat /run/status"); exit != "0" || t.Failed() {
			t.Fatalf("pcnd ended with status %s, and logged:\n%s", exit, log())
		}
		if final := lab.Decode[stats.Node](t, lab.ReadFile(t, filepath.Join(d.Share, "stats"))); final.Unaccounted() != 0 {
			t.Errorf("packets are not accounted for in %+v", final)
		}
	})
	d.Await(t, `test -s /run/status || grep -q '"ready"' /share/log`)
	lab.WantText(t, log(), `"ready"`)
	return log()
}

// refuses checks that pcnd does not start, and what it says.
func (d dut) refuses(t *testing.T, prefix, config string, words ...string) {
	t.Helper()
	d.Write(t, "pcnd.yaml", config)
	output, exit := d.Try(t, prefix+" pcnd run -c /share/pcnd.yaml --duration 1s")
	if lab.WantText(t, output, words...); exit != 1 || strings.Contains(output, `"ready"`) {
		t.Errorf("status %d:\n%s", exit, output)
	}
}

// carries runs the path's config, and checks the traffic.
func (d dut) carries(t *testing.T, p path, dpdk string) (stats.Node, string) {
	t.Helper()
	if p.routed { // the host answers ARP as the next hop
		d.Host.Run("ip", "address", "add", "10.0.0.2/30", "dev", p.east.TAP)
		t.Cleanup(func() { d.Host.Run("ip", "address", "flush", "dev", p.east.TAP) })
	}
	log := d.start(t, "dpdk: {"+dpdk+"}\n"+p.config(p.east.Address))
	return p.overload(t, status(t, d.Guest, "pcnd")), log
}

func TestNICs(t *testing.T) {
	machine := guest.Machine{IOMMU: true}
	pair := func(model string, queues int) path {
		p := path{west: &guest.NIC{Model: model, Queues: queues}, east: &guest.NIC{Model: model, Queues: queues}, size: 214}
		machine.NICs = append(machine.NICs, p.west, p.east)
		return p
	}
	e1000e, virtio, virtio2 := pair("e1000e", 0), pair("virtio-net-pci", 0), pair("virtio-net-pci", 2)
	e1000, vmxnet3 := pair("e1000", 0), pair("vmxnet3", 0)
	d := dut{guest.Minimal(t, machine)}
	d.Write(t, "pcnd", lab.ReadFile(t, lab.Binary(t)))
	d.Run(t, "cp /share/pcnd /bin/")
	d.bind(t, "vfio-pci", machine.NICs...)

	for _, c := range []struct {
		name string
		path
		dpdk   string
		queues int
	}{{"e1000e", e1000e, "", 1}, {"virtio", virtio, "", 1}, {"virtio with two queues", virtio2, "workers: [1, 2]", 2}} {
		for _, hugepages := range []int{0, 512} {
			for _, c.routed = range []bool{false, true} {
				t.Run(fmt.Sprintf("%s/hugepages=%d/routed=%v", c.name, hugepages, c.routed), func(t *testing.T) {
					d.reserve(t, hugepages)
					node, log := d.carries(t, c.path, c.dpdk)
					lab.WantText(t, log, fmt.Sprintf(`"rx_queues":%d,"tx_queues":%[1]d,"tx_chains":false`, c.queues))
					if maps := d.Run(t, "cat /proc/$(cat /run/pid)/maps"); strings.Contains(maps, "nohuge") != (hugepages == 0) {
						t.Errorf("with %d hugepages, pcnd has mapped:\n%s", hugepages, maps)
					}
					for _, w := range node.Workers {
						if w.RxPackets < flows {
							t.Errorf("the worker on CPU %d had %d frames", w.CPU, w.RxPackets)
						}
					}
				})
			}
		}
	}

	d.reserve(t, 512)
	jumbo := func(p path) path { p.size = 8014; return p }
	for _, c := range []struct {
		name string
		path
		dpdk, log string
	}{
		{"one worker on two queues", virtio2, "", `"rx_queues":1,"tx_queues":1`},
		{"two workers on e1000", path{west: virtio2.west, east: e1000.east, size: 214}, "workers: [1, 2]", `"rx_queues":1,"tx_queues":1`},
		{"three workers on vmxnet3", vmxnet3, "workers: [1, 2, 2], idle: sleep", `"rx_queues":2,"tx_queues":2`},
		{"jumbo frames", jumbo(path{west: virtio.west, east: e1000e.east}), "hugepages: off", `"tx_chains":true`},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, log := d.carries(t, c.path, c.dpdk)
			lab.WantText(t, log, c.log)
		})
	}

	t.Run("a bond of NICs", func(t *testing.T) {
		d.start(t, e1000e.config(fmt.Sprintf("net_bonding0,mode=1,member=%s,member=%s,primary=%[2]s", virtio.west.Address, virtio.east.Address)))
		path{west: e1000e.west, east: virtio.east, size: 214}.overload(t, status(t, d.Guest, "pcnd"))
	})

	t.Run("LACP with Linux", func(t *testing.T) {
		d.start(t, `dpdk: {eal_args: [--vdev, "net_tap0,iface=one", --vdev, "net_tap1,iface=two"]}
ports: [{name: bond, device: "net_bonding0,mode=4,member=net_tap0,member=net_tap1", mac: "02:00:00:00:00:01", addresses: [10.9.0.1/24]}]`)
		d.Run(t, `ip link add lag address 02:00:00:00:00:02 type bond mode 802.3ad miimon 100 lacp_rate fast
			for tap in one two; do ip link set $tap down; ip link set $tap master lag; done
			ip address add 10.9.0.2/24 dev lag
			ip link set lag up`)
		d.Await(t, "grep -q 'Number of ports: 2' /proc/net/bonding/lag && /bin/ping -c 1 -W 1 10.9.0.1")
		// Linux gives up on a partner that is silent for 3 s.
		d.Run(t, "sleep 5; grep 'Number of ports: 2' /proc/net/bonding/lag; /bin/ping -c 1 -W 5 10.9.0.1")
	})

	t.Run("too little locked memory", func(t *testing.T) {
		const limited = "prlimit --memlock=16777216 setpriv --bounding-set -ipc_lock"
		for _, hugepages := range []string{"off", "require"} {
			d.refuses(t, limited, "dpdk: {hugepages: "+hugepages+"}\n"+e1000e.config(e1000e.east.Address), "limit is 16 MB", "ulimit -l")
		}
	})

	t.Run("without an IOMMU", func(t *testing.T) {
		d.bind(t, "uio_pci_generic", e1000e.west, e1000e.east)
		d.reserve(t, 0)
		d.refuses(t, "", e1000e.config(e1000e.east.Address), "only hugepages", "dpdk-hugepages.py")
		d.reserve(t, 100)
		d.carries(t, e1000e, "")
	})
}
