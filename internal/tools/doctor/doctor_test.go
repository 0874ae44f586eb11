package doctor

import (
	"cmp"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"pcnd/internal/config"
	"pcnd/internal/dpdk/host"
)

const ports = `
api: {socket: /run/pcnd/pcnd.sock}
ports:
  - {name: nic, device: "3B:00.0,some=option", wire: tap}
  - {name: tap, device: "net_tap0,iface=west"}
  - {name: kernel, device: "a;b", wire: other}
  - {name: other, device: net_tap1}
`

func faults(r Report) []Finding {
	return slices.DeleteFunc(slices.Clone(r.Findings), func(f Finding) bool { return f.Status == OK })
}

func check(m *mock, dpdk string) Report {
	return checkConfig(m, "dpdk: {"+cmp.Or(dpdk, "workers: [1]")+"}"+ports)
}

func checkConfig(m *mock, text string) Report {
	cfg, err := config.Parse("pcnd.yaml", []byte(text))
	m.must(err)
	return Check(m.host(), &Settings{cfg.Ports, cfg.DPDK, cfg.API})
}

func TestReadyServerHasNoFault(t *testing.T) {
	for _, driver := range []string{"vfio-pci", "mlx5_core"} {
		m := newServer(t)
		m.bind(nic, driver)
		m.virtualFunction(netlink.VfInfo{ID: 3, Trust: 1})
		if r := check(m, ""); !r.Ready || len(faults(r)) > 0 {
			t.Errorf("%s: %+v", driver, r)
		}
	}
}

func TestEachFaultIsFoundAloneWithItsFix(t *testing.T) {
	write := func(name, text string) func(*mock) { return func(m *mock) { m.write(name, text) } }
	remove := func(name string) func(*mock) { return func(m *mock) { m.remove(name) } }
	deny := func(name string) func(*mock) { return func(m *mock) { m.user(1000, "7000", "0-7"); m.denied = name } }
	user := func(capabilities, cpus string) func(*mock) { return func(m *mock) { m.user(0, capabilities, cpus) } }
	vf := func(info netlink.VfInfo) func(*mock) { return func(m *mock) { m.virtualFunction(info) } }
	nothing := func(*mock) {}
	const free = host.HugepageDir + twoMB + "free_hugepages"
	for name, c := range map[string]struct {
		spoil  func(*mock)
		dpdk   string
		check  string
		status Status
		fix    string
	}{
		"no TAP driver":      {remove(pmds + "librte_net_tap.so.23"), "", "drivers", Fail, "install librte-net-tap23"},
		"no pool driver":     {remove(pmds + "librte_mempool_ring.so.23"), "", "drivers", Fail, "install librte-mempool-ring23"},
		"unknown NIC":        {write(host.PCIDir+nic+"/device", "0x1573"), "", "drivers", Fail, "install librte-meta-net"},
		"few hugepages":      {write(free, "255"), "", "hugepages", Warn, "echo 1536 >" + host.HugepageDir + twoMB + "nr_hugepages"},
		"required hugepages": {write(host.HugepageDir+twoMB+"resv_hugepages", "993"), "workers: 1, hugepages: require", "hugepages", Fail, "nr_hugepages"},
		"no NIC":             {remove(host.PCIDir + nic), "", "binding", Fail, "--status"},
		"kernel's NIC":       {func(m *mock) { m.bind(nic, "i40e") }, "", "binding", Fail, "--bind=vfio-pci " + nic},
		"no IOMMU":           {remove(host.PCIDir + nic + "/iommu_group"), "", "iommu", Fail, "intel_iommu=on"},
		"no-IOMMU mode":      {write(groupDir+"/name", "vfio-noiommu"), "", "iommu", Warn, "intel_iommu=on"},
		"UIO on plain pages": {func(m *mock) { m.bind(nic, "igb_uio") }, "workers: 1, hugepages: off", "iommu", Fail, "nr_hugepages"},
		"shared group": {func(m *mock) {
			m.write(groupDir+"/devices/0000:3b:00.1", "")
			m.bind("0000:3b:00.1", "i40e")
		}, "", "iommu", Fail, "--unbind 0000:3b:00.1"},
		"no interface":     {remove(host.NetDir + "a;b"), "", "interface", Fail, "ip -brief link"},
		"not Ethernet":     {write(host.NetDir+"a;b/type", "65534"), "", "interface", Fail, "ip -brief link"},
		"interface down":   {write(host.NetDir+"a;b/flags", "0x1002"), "", "interface", Warn, "ip link set dev 'a;b' up"},
		"LRO":              {func(m *mock) { m.lro = true }, "", "offloads", Warn, "ethtool -K 'a;b' lro off"},
		"barred CPU":       {user("7000", "1-7"), "workers: 0", "cpus", Fail, "PCND_DPDK_WORKERS='[7]'"},
		"not isolated":     {write(host.CPUDir+"isolated", "4"), "workers: [0, 1]", "cpus", Warn, "domain,0-1,4 nohz_full=0-1,4"},
		"isolated unused":  {write(host.CPUDir+"isolated", "5"), "", "cpus", Warn, "PCND_DPDK_WORKERS='[5]'"},
		"in a bridge":      {func(m *mock) { m.link(host.NetDir+"a;b/master", host.NetDir+"br0") }, "", "interface", Warn, "dev 'a;b' nomaster # or name br0"},
		"untrusted VF":     {vf(netlink.VfInfo{ID: 3}), "", "vf", Warn, "ip link set dev eno1 vf 3 trust on spoofchk off"},
		"VF's spoof check": {vf(netlink.VfInfo{ID: 3, Trust: 1, Spoofchk: true}), "", "vf", Warn, "spoofchk off"},
		"VF in a guest":    {write(host.PCIDir+nic+"/device", "0x1889"), "", "vf", Warn, "trust on spoofchk off"},
		"one core for two": {nothing, "workers: [2, 3]", "siblings", Warn, "PCND_DPDK_WORKERS='[5,6]'"},
		"busy sibling":     {write(host.CPUDir+"isolated", "2"), "workers: 2", "siblings", Warn, "cpu3/online"},
		"far worker":       {nothing, "workers: 5", "numa", Warn, "PCND_DPDK_WORKERS='[3]'"},
		"far memory":       {remove(nodeDir + "node0/hugepages"), "", "numa", Warn, "echo 512 >" + nodeDir + "node0/"},
		"no CAP_NET_RAW":   {user("5000", "0-7"), "", "permissions", Fail, "setcap"},
		"memlock":          {user("3000", "0-7"), "", "permissions", Fail, "prlimit --memlock=unlimited"},
		"closed group":     {deny("/dev/vfio/7"), "", "permissions", Fail, "chown 1000 /dev/vfio/7"},
		"no tun":           {remove("/dev/net/tun"), "", "permissions", Fail, "modprobe tun"},
		"socket folder":    {deny("/run"), "", "permissions", Fail, "install -d -m 700 -o 1000 /run/pcnd"},
	} {
		t.Run(name, func(t *testing.T) {
			m := newServer(t)
			c.spoil(m)
			r := check(m, c.dpdk)
			got := faults(r)
			if len(got) != 1 || got[0].Check != c.check || got[0].Status != c.status || !strings.Contains(got[0].Fix, c.fix) {
				t.Fatalf("got %+v, want one %s of %s, mended by %q", got, c.status, c.check, c.fix)
			}
			if r.Ready != (c.status != Fail) {
				t.Errorf("ready is %v", r.Ready)
			}
			if out, err := exec.Command("sh", "-n", "-c", got[0].Fix).CombinedOutput(); err != nil {
				t.Errorf("%s is no shell command: %s", got[0].Fix, out)
			}
		})
	}
}

func TestHostWithoutAnIOMMUIsLedToUIO(t *testing.T) {
	m := newServer(t)
	m.remove(host.PCIDir + nic + "/iommu_group")
	m.bind(nic, "i40e")
	if got := faults(check(m, "")); !strings.Contains(got[0].Fix, "--bind=uio_pci_generic "+nic) {
		t.Errorf("%+v", got)
	}
	m.bind(nic, "uio_pci_generic")
	m.write(host.HugepageDir+twoMB+"free_hugepages", "64")
	if r := check(m, ""); !r.Ready {
		t.Errorf("%+v", r)
	}
}

func TestBondsMembersAreChecked(t *testing.T) {
	m := newServer(t)
	m.write(pmds+"librte_net_bond.so.23", "")
	m.bind(nic, "i40e")
	text := "dpdk: {workers: 1}" + strings.Replace(ports, "3B:00.0,some=option", "net_bonding0,mode=4,member=3b:00.0", 1)
	if got := faults(checkConfig(m, text)); len(got) != 1 || !strings.Contains(got[0].Fix, "--bind=vfio-pci "+nic) {
		t.Errorf("%+v", got)
	}
}

func TestSurveyListsNICsAndFailsNone(t *testing.T) {
	m := newServer(t)
	m.bind(nic, "i40e")
	m.remove("/sys/kernel")
	r := Check(m.host(), nil)
	if !r.Ready || !slices.Contains(r.Findings, Finding{"binding", OK, nic + " is bound to i40e", ""}) {
		t.Errorf("%+v", r)
	}
}

func TestNoSysfsOrProcfs(t *testing.T) {
	m := &mock{t: t, root: t.TempDir()}
	if r := Check(m.host(), nil); !r.Ready || len(faults(r)) == 0 {
		t.Errorf("%+v", r)
	}
}

func TestInstalledDriversNameTheirNICs(t *testing.T) {
	out, err := exec.Command("pkg-config", "--variable=libdir", "libdpdk").Output()
	if err != nil {
		t.Fatal(err)
	}
	h, dir := Local(), strings.TrimSpace(string(out))
	if h.driverFor(dir, 0x8086, 0x1572) != "net_i40e" || h.driverFor(dir, 0x8086, 0x0001) != "" {
		t.Errorf("the drivers in %s should take an X710, and not a device that does not exist", dir)
	}
}

func TestHostInterfacesWantLinuxsMPLS(t *testing.T) {
	const config = "dpdk: {workers: [1]}\napi: {socket: /run/pcnd/pcnd.sock}\nports: [{name: a, device: net_tap0, host: a0}]"
	m := newServer(t)
	wantFixes := func(want ...string) {
		t.Helper()
		found := faults(checkConfig(m, config))
		if !slices.EqualFunc(found, want, func(f Finding, fix string) bool { return f.Status == Warn && strings.Contains(f.Fix, fix) }) {
			t.Errorf("found %+v, want the fixes %q", found, want)
		}
	}
	wantFixes("modprobe -a mpls_router mpls_iptunnel", "platform_labels=1048575")
	m.write("/sys/module/mpls_iptunnel/refcnt", "0")
	m.write("/proc/sys/net/mpls/platform_labels", "0")
	wantFixes("platform_labels=1048575")
	m.write("/proc/sys/net/mpls/platform_labels", "1048575")
	wantFixes()
}
