//go:build vm

package vm

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/guest"
	"pcnd/internal/testenv/lab"
	"pcnd/internal/tools/doctor"
)

// server is a Debian guest, and a reader of the manual.
type server struct {
	*guest.Guest
	wire path
	peer *guest.NIC // stays with the guest's kernel
}

const configFile = "/etc/pcnd/pcnd.yaml"

func bootServer(t *testing.T, deb, disk string, m guest.Machine) server {
	s := server{
		wire: path{west: &guest.NIC{Model: "e1000e"}, east: &guest.NIC{Model: "virtio-net-pci"}, size: 214},
		peer: &guest.NIC{Model: "virtio-net-pci"},
	}
	m.NICs = []*guest.NIC{s.wire.west, s.wire.east, s.peer}
	s.Guest = guest.Server(t, m, disk)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(s.Run(t, "journalctl -u pcnd -u dpdk -o cat -n 60"))
		}
	})
	s.Write(t, filepath.Base(deb), lab.ReadFile(t, deb))
	s.Run(t, "cd /share\n"+s.manual(t, "Install")[1])
	return s
}

// manual returns the code blocks of a section of docs/deploy.md, with this guest's addresses.
func (s server) manual(t *testing.T, heading string) (blocks []string) {
	t.Helper()
	text := lab.ReadFile(t, filepath.Join(testenv.Root(t), "docs", "deploy.md"))
	text = strings.NewReplacer("0000:3b:00.0", s.wire.west.Address, "0000:3b:00.1", s.wire.east.Address).Replace(text)
	_, section, _ := strings.Cut(text, "# "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n##")
	for _, m := range regexp.MustCompile("(?ms)^( *)```\\w+\n(.*?)^ *```").FindAllStringSubmatch(section, -1) {
		blocks = append(blocks, regexp.MustCompile("(?m)^"+m[1]).ReplaceAllString(m[2], ""))
	}
	if len(blocks) == 0 {
		t.Fatalf("the manual has no commands under %q", heading)
	}
	return blocks
}

func (s server) configure(t *testing.T, config string) {
	t.Helper()
	s.Write(t, "pcnd.yaml", config)
	s.Run(t, "cat /share/pcnd.yaml >"+configFile)
}

// markALink starts the service as the manual says, and then gives it rates that emulation can reach.
func (s server) markALink(t *testing.T) {
	t.Helper()
	blocks := s.manual(t, "Mark a link")
	s.configure(t, blocks[0])
	s.Run(t, blocks[1])
	dpdk, _, _ := strings.Cut(blocks[0], "\n")
	s.configure(t, dpdk+"\n"+s.wire.config(s.wire.east.Address))
	s.Run(t, "systemctl reload pcnd")
	s.wantMarking(t)
}

func (s server) wantMarking(t *testing.T) {
	t.Helper()
	s.wire.overload(t, status(t, s.Guest, "pcnd"))
}

// applyFixes runs the fix of each fault that doctor finds when a user runs it, and returns them.
func (s server) applyFixes(t *testing.T, as string, checks ...string) (fixes string) {
	t.Helper()
	for _, check := range checks {
		for _, f := range s.faults(t, as) {
			if f.Check == check {
				t.Logf("%s: %s", f.Message, f.Fix)
				fixes += f.Fix + "\n"
				s.Run(t, f.Fix)
			}
		}
	}
	return fixes
}

func (s server) faults(t *testing.T, as string) []doctor.Finding {
	t.Helper()
	output, _ := s.Try(t, as+" pcnd doctor --json -c "+configFile+" 2>/dev/null")
	return slices.DeleteFunc(lab.Decode[doctor.Report](t, output).Findings, func(f doctor.Finding) bool { return f.Status == doctor.OK })
}

func (s server) wantNoFault(t *testing.T, as string) {
	t.Helper()
	if faults := s.faults(t, as); len(faults) > 0 {
		t.Errorf("doctor finds %+v", faults)
	}
}

// wantRestart checks that systemd starts another daemon after a script has harmed this one.
func (s server) wantRestart(t *testing.T, fault, journal string) {
	t.Helper()
	const mainPID = "systemctl show --value -p MainPID pcnd"
	pid := s.Run(t, mainPID)
	s.Run(t, "pid="+pid+"\n"+fault)
	s.Await(t, fmt.Sprintf("test $(%s) != %s && systemctl is-active pcnd", mainPID, pid))
	lab.WantText(t, s.Run(t, "journalctl -u pcnd -o cat"), journal)
	s.wantMarking(t)
}

// hangWorker stops only the thread on CPU 2, as a debugger can.
const hangWorker = `python3 -c '
import ctypes, os, sys
worker, = [int(t) for t in os.listdir("/proc/%s/task" % sys.argv[1]) if os.sched_getaffinity(int(t)) == {2}]
SEIZE, INTERRUPT, ALL = 0x4206, 0x4207, 0x40000000
for request in SEIZE, INTERRUPT:
    assert ctypes.CDLL(None).ptrace(request, worker, None, None) == 0
while os.WIFSTOPPED(os.waitpid(worker, ALL)[1]):
    pass
' $pid`

func TestServer(t *testing.T) {
	pack := exec.Command(filepath.Join(testenv.Root(t), "scripts", "deb.sh"), lab.Binary(t), t.TempDir())
	pack.Env = append(os.Environ(), "MAINTAINER=pcnd")
	deb := strings.TrimSpace(lab.Run(t, pack, 0).Stdout)
	disk := guest.Disk(t, deb)

	t.Run("by the manual", func(t *testing.T) {
		s := bootServer(t, deb, disk, guest.Machine{IOMMU: true})
		steps := s.manual(t, "Prepare the host")
		s.Reboot(t, steps[0])
		s.Run(t, steps[1])
		s.configure(t, s.manual(t, "Mark a link")[0])
		s.wantNoFault(t, "")
		s.markALink(t)
		t.Run("after a reboot", func(t *testing.T) {
			s.Reboot(t, "reboot")
			s.wantMarking(t)
		})
		t.Run("after SIGSEGV", func(t *testing.T) { s.wantRestart(t, "kill -SEGV $pid", "SIGSEGV: segmentation violation") })
		t.Run("after a hung worker", func(t *testing.T) { s.wantRestart(t, hangWorker, "Watchdog timeout") })
		t.Run("with Linux's MPLS", s.exchangesLabels)
		t.Run("a wrong config", func(t *testing.T) {
			s.configure(t, "ports: 7")
			s.Run(t, "systemctl reload pcnd && exit 1; systemctl is-active pcnd; systemctl restart pcnd && exit 1; sleep 10")
			lab.WantText(t, s.Run(t, "systemctl show -p ActiveState,ExecMainStatus,NRestarts pcnd"),
				"ActiveState=failed", "ExecMainStatus=2", "NRestarts=0")
		})
	})

	t.Run("by doctor's advice", func(t *testing.T) {
		s := bootServer(t, deb, disk, guest.Machine{IOMMU: true, CPUs: "4,cores=2,threads=2"})
		s.configure(t, s.wire.config(s.wire.east.Address))
		lab.WantText(t, s.applyFixes(t, "", "iommu", "cpus"), "intel_iommu=on", "isolcpus")
		s.Reboot(t, "reboot")
		lab.WantText(t, s.applyFixes(t, "", "binding", "hugepages", "siblings"), "--bind=vfio-pci", "nr_hugepages", "cpu2/online")

		// The limit is the agent's, as it would be that of the user's shell.
		const user = "exec setpriv --reuid 65534 --regid 65534 --clear-groups env XDG_RUNTIME_DIR=/tmp"
		s.Run(t, "prlimit --memlock=8388608 --pid $PPID")
		lab.WantText(t, s.applyFixes(t, user, "permissions"), "chown 65534 /dev/vfio/", "prlimit")
		s.wantNoFault(t, user)
		s.Run(t, user+" pcnd run -c "+configFile+" >/share/log 2>&1 & echo $! >/run/pid")
		s.Await(t, `cat /share/log; grep -q '"ready"' /share/log`)
		if node := s.wire.overload(t, status(t, s.Guest, user+" pcnd")); node.Workers[0].CPU != 3 {
			t.Errorf("the worker is on CPU %d, not on the isolated one", node.Workers[0].CPU)
		}
		s.Run(t, "kill $(cat /run/pid)")

		s.Run(t, "ip link add br0 type bridge; ip link add near master br0 type veth peer name far")
		s.configure(t, "api: {socket: /run/user-pcnd/api}\nports: [{name: west, device: near, mtu: 9000, wire: east}, {name: east, device: net_tap0}]")
		lab.WantText(t, s.applyFixes(t, user, "interface", "interface", "permissions"), "mtu 9000", "near up", "nomaster", "setcap", "install -d")
		s.Await(t, "! kill -0 $(cat /run/pid)")
		s.wantNoFault(t, user)
		s.Run(t, user+" pcnd run --duration 1s -c "+configFile)
	})

	t.Run("without an IOMMU", func(t *testing.T) {
		s := bootServer(t, deb, disk, guest.Machine{})
		s.configure(t, s.wire.config(s.wire.east.Address))
		lab.WantText(t, s.applyFixes(t, "", "binding"), "--bind=uio_pci_generic")
		s.Run(t, "dpdk-hugepages.py --setup 1G; pcnd doctor -c "+configFile+"; pcnd run --duration 1s -c "+configFile)

		s.Reboot(t, s.manual(t, "Prepare the host")[0])
		s.Run(t, s.manual(t, "Without an IOMMU")[0])
		s.markALink(t)
	})
}

// exchangesLabels cables the east port to the guest's own kernel, which pops pcnd's label and answers
// under another.
func (s server) exchangesLabels(t *testing.T) {
	p := s.wire
	p.routed = true
	s.configure(t, p.config(p.east.Address))
	s.Run(t, fmt.Sprintf(`systemctl restart pcnd
		modprobe -a mpls_router mpls_iptunnel
		nic=$(ls /sys/bus/pci/devices/%s/virtio*/net)
		ip address add 10.0.0.2/30 dev $nic
		ip address add 198.51.100.1/32 dev lo
		ip link set $nic up
		sysctl net.mpls.platform_labels=1000 net.mpls.conf.$nic.input=1
		ip -f mpls route add 100 dev lo
		ip route add 192.0.2.0/24 encap mpls 200 via 10.0.0.1`, s.peer.Address))
	s.Host.Run("sh", "-ec", fmt.Sprintf(`ip link add cable up type bridge
		ip link set %s master cable
		ip link set %s master cable
		ip address add 192.0.2.2/24 dev %s
		ip route add 198.51.100.0/24 via 192.0.2.1`, p.east.TAP, s.peer.TAP, p.west.TAP))
	fromPcnd, fromLinux := p.east.Cable(t), s.peer.Cable(t)
	s.Host.Run("ping", "-c", "1", "-w", "60", "198.51.100.1")
	lab.WantText(t, s.Host.Run("ping", "-c", "20", "-i", "0.05", "-W", "20", "-Q", fmt.Sprint(ef|nm), "198.51.100.1"), " 20 received")
	if pcn := status(t, s.Guest, "pcnd")().Ports["east"].PCN; pcn.NM.Packets != 20 {
		t.Errorf("the east port marked %+v", pcn)
	}
	wantLabel(t, fromPcnd, packet.Label{Value: 100, TC: 5, TTL: 63})
	wantLabel(t, fromLinux, packet.Label{Value: 200, TTL: 64})
}

// wantLabel reads a cable until a frame has that label alone.
func wantLabel(t *testing.T, cable *os.File, want packet.Label) {
	t.Helper()
	testenv.Must(t, cable.SetReadDeadline(time.Now().Add(time.Second)))
	for frame := make([]byte, 2000); ; {
		size, err := cable.Read(frame)
		if err != nil {
			t.Fatalf("no frame had the label %+v: %v", want, err)
		}
		if got, _ := packet.Parse(frame[:size]); slices.Equal(got.Labels, []packet.Label{want}) {
			return
		}
	}
}
