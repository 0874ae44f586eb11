// Package guest emulates a server in QEMU, for what a build machine lacks: PCI NICs, an IOMMU,
// systemd and Linux's MPLS. Its only network is TAP devices in a namespace of the test's own.
package guest

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// Patience bounds a boot or a script. Emulation is slow.
const Patience = 5 * time.Minute

// Machine is a guest's hardware.
type Machine struct {
	NICs  []*NIC
	IOMMU bool
}

// Guest is a running machine. It ends with the test that started it.
type Guest struct {
	Host  *lab.Namespace // holds the far end of each NIC
	Share string         // a folder that the guest has as /share

	line    net.Conn
	answers *bufio.Reader
	scripts int
}

// Borrowing boots Debian's kernel with the host's /usr, and so with its DPDK.
func Borrowing(t *testing.T, m Machine) *Guest {
	t.Helper()
	needQEMU(t)
	boot := script(t, "initramfs.sh")
	return start(t, m, "-kernel", boot+"/vmlinuz", "-initrd", boot+"/initrd", "-no-reboot",
		"-append", "console=ttyS0 quiet panic=-1 intel_iommu=on iommu=pt mitigations=off cryptomgr.notests",
		"-virtfs", "local,path=/usr,mount_tag=usr,security_model=none,readonly=on,multidevs=remap")
}

// Disk makes the disk of a Debian server that is ready for a package to be installed.
func Disk(t *testing.T, deb string) string {
	t.Helper()
	needQEMU(t)
	disk := filepath.Join(t.TempDir(), "disk")
	script(t, "disk.sh", deb, disk)
	return disk
}

// Server boots from a Disk, which stays as it was.
func Server(t *testing.T, m Machine, disk string) *Guest {
	t.Helper()
	return start(t, m, "-drive", "if=virtio,format=raw,snapshot=on,file="+disk)
}

func needQEMU(t *testing.T) {
	t.Helper()
	if runtime.GOARCH != "amd64" {
		t.Skip("needs an amd64 host, whose programs the guest runs")
	}
	testenv.NeedRoot(t)
	testenv.NeedTool(t, "qemu-system-x86_64")
}

func script(t *testing.T, name string, args ...string) string {
	t.Helper()
	path := filepath.Join(testenv.Root(t), "internal", "testenv", "guest", name)
	return strings.TrimSpace(lab.Run(t, exec.Command(path, args...), 0).Stdout)
}

func start(t *testing.T, m Machine, boot ...string) *Guest {
	t.Helper()
	g := &Guest{Host: lab.NewNamespace(t), Share: lab.Dir(t)}
	// The host is to say nothing of its own accord.
	g.Host.Run("sh", "-c", "echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6")
	dir := lab.Dir(t)
	console, socket := filepath.Join(dir, "console"), filepath.Join(dir, "line")
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	lab.Must(t, err)
	defer func() { lab.Must(t, listener.Close()) }()

	args := []string{
		"-accel", "tcg,thread=multi", "-M", "q35,kernel-irqchip=split", "-cpu", "Haswell-v4,check=off", "-smp", "3", "-m", "3G",
		"-nodefaults", "-display", "none", "-serial", "stdio", "-serial", "unix:" + socket,
	}
	if m.IOMMU {
		args = append(args, "-device", "intel-iommu,intremap=on,caching-mode=on")
	}
	args = append(args, "-virtfs", "local,mount_tag=share,security_model=none,path="+g.Share)
	for i, nic := range m.NICs {
		args = append(args, nic.plug(g.Host, i, m.IOMMU)...)
	}
	output, err := os.Create(console)
	lab.Must(t, err)
	qemu := exec.Command("qemu-system-x86_64", append(args, boot...)...)
	qemu.Stdout, qemu.Stderr, qemu.SysProcAttr = output, output, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	lab.Must(t, g.Host.Do(qemu.Start))
	t.Cleanup(func() {
		_ = qemu.Process.Kill() // it may have ended already
		_ = qemu.Wait()
		lab.Must(t, output.Close())
		if text := lab.ReadFile(t, console); t.Failed() {
			t.Logf("the guest's console:\n%s", text[max(len(text)-4000, 0):])
		}
	})

	lab.Must(t, listener.SetDeadline(time.Now().Add(lab.Patience)))
	g.line, err = listener.Accept()
	lab.Must(t, err)
	t.Cleanup(func() { lab.Must(t, g.line.Close()) })
	g.answers = bufio.NewReader(g.line)
	g.AwaitBoot(t)
	return g
}

func (g *Guest) answer(t *testing.T) string {
	t.Helper()
	lab.Must(t, g.line.SetDeadline(time.Now().Add(Patience)))
	line, err := g.answers.ReadString('\n')
	if err != nil {
		t.Fatalf("the guest does not answer: %v", err)
	}
	return strings.TrimSpace(line)
}

// AwaitBoot waits until the guest has started, or started again.
func (g *Guest) AwaitBoot(t *testing.T) {
	t.Helper()
	for !strings.HasSuffix(g.answer(t), "up") {
		continue // the status of the script that rebooted it
	}
}

// Write makes a file in the guest's /share.
func (g *Guest) Write(t *testing.T, name, text string) {
	t.Helper()
	lab.Must(t, os.WriteFile(filepath.Join(g.Share, name), []byte(text), 0o755))
}

// Send starts a script as root in the guest, and returns the file that gets its output. The guest
// takes one script at a time, so this is for one that ends in a reboot.
func (g *Guest) Send(t *testing.T, text string) string {
	t.Helper()
	g.scripts++
	name := fmt.Sprint("script", g.scripts)
	g.Write(t, name, text)
	lab.Must(t, g.line.SetDeadline(time.Now().Add(Patience)))
	_, err := fmt.Fprintln(g.line, name)
	lab.Must(t, err)
	return filepath.Join(g.Share, name+".out")
}

// Try runs a script, which stops at the first command that fails, and returns its output and status.
func (g *Guest) Try(t *testing.T, text string) (output string, status int) {
	t.Helper()
	file := g.Send(t, text)
	status, err := strconv.Atoi(g.answer(t))
	lab.Must(t, err)
	return strings.TrimSpace(lab.ReadFile(t, file)), status
}

// Run is Try for a script that must succeed.
func (g *Guest) Run(t *testing.T, text string) string {
	t.Helper()
	output, status := g.Try(t, text)
	if status != 0 {
		t.Fatalf("status %d from:\n%s\n%s", status, text, output)
	}
	return output
}

// Await runs a script again and again until it succeeds.
func (g *Guest) Await(t *testing.T, text string) {
	t.Helper()
	for deadline := time.Now().Add(2 * lab.Patience); time.Now().Before(deadline); time.Sleep(250 * time.Millisecond) {
		if _, status := g.Try(t, text); status == 0 {
			return
		}
	}
	g.Run(t, text)
}
