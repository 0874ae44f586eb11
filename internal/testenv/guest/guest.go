// Package guest emulates a server in QEMU, for what a build machine lacks: PCI NICs, an IOMMU,
// systemd and Linux's MPLS. Its only network is TAP devices in a namespace of the test's own.
package guest

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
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
	CPUs  string // as QEMU's -smp has them; the default is three cores
}

// Guest is a running machine. It ends with the test that started it.
type Guest struct {
	Host  *lab.Namespace // holds the far end of each NIC
	Share string         // a folder that the guest has as /share

	args    []string // QEMU's
	console *os.File
	serial  *net.UnixListener
	qemu    *exec.Cmd
	line    net.Conn
	answers *bufio.Reader
	scripts int
}

// Minimal boots Debian's kernel with the host's /usr, and so with its DPDK.
func Minimal(t *testing.T, m Machine) *Guest {
	t.Helper()
	needQEMU(t)
	boot := script(t, "initramfs.sh")
	return start(t, m, "-kernel", boot+"/vmlinuz", "-initrd", boot+"/initrd",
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

// Server boots from a copy of a Disk.
func Server(t *testing.T, m Machine, disk string) *Guest {
	t.Helper()
	own := filepath.Join(lab.Dir(t), "disk")
	lab.Run(t, exec.Command("cp", "--sparse=always", disk, own), 0)
	return start(t, m, "-drive", "if=virtio,format=raw,cache=unsafe,file="+own)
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
	g.args = []string{
		"-accel", "tcg,thread=multi", "-M", "q35,kernel-irqchip=split", "-cpu", "Haswell-v4,check=off", "-smp", cmp.Or(m.CPUs, "3"), "-m", "3G",
		"-nodefaults", "-no-reboot", "-display", "none", "-serial", "stdio", "-serial", "unix:" + socket,
	}
	if m.IOMMU {
		g.args = append(g.args, "-device", "intel-iommu,intremap=on,caching-mode=on")
	}
	g.args = append(g.args, "-virtfs", "local,mount_tag=share,security_model=none,path="+g.Share)
	for i, nic := range m.NICs {
		g.args = append(g.args, nic.create(g.Host, i, m.IOMMU)...)
	}
	g.args = append(g.args, boot...)

	var err error
	g.serial, err = net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	testenv.Must(t, err)
	g.console, err = os.Create(console)
	testenv.Must(t, err)
	t.Cleanup(func() {
		g.powerOff()
		testenv.Must(t, errors.Join(g.serial.Close(), g.console.Close()))
		if text := lab.ReadFile(t, console); t.Failed() {
			t.Logf("the guest's console:\n%s", text[:min(len(text), 20000)])
		}
	})
	g.powerOn(t)
	return g
}

func (g *Guest) powerOn(t *testing.T) {
	t.Helper()
	qemu := exec.Command("qemu-system-x86_64", g.args...)
	qemu.Stdout, qemu.Stderr, qemu.SysProcAttr = g.console, g.console, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	testenv.Must(t, g.Host.Do(qemu.Start))
	g.qemu = qemu
	testenv.Must(t, g.serial.SetDeadline(time.Now().Add(lab.Patience)))
	line, err := g.serial.Accept()
	testenv.Must(t, err)
	g.line, g.answers = line, bufio.NewReader(line)
	g.answer(t) // the agent's greeting
}

// powerOff ignores errors, as QEMU may have ended already.
func (g *Guest) powerOff() {
	if g.line != nil {
		_ = g.line.Close()
	}
	if g.qemu != nil {
		_ = g.qemu.Process.Kill()
		_ = g.qemu.Wait()
	}
}

// Reboot runs a script that ends in a reboot. That is a cold one, as a guest whose IOMMU was on
// does not come up after QEMU's reset.
func (g *Guest) Reboot(t *testing.T, text string) {
	t.Helper()
	file := g.send(t, text)
	if _, err := io.Copy(io.Discard, g.answers); err != nil {
		t.Fatalf("the guest does not shut down: %v\n%s", err, lab.ReadFile(t, file))
	}
	g.powerOff()
	g.powerOn(t)
}

func (g *Guest) answer(t *testing.T) string {
	t.Helper()
	testenv.Must(t, g.line.SetDeadline(time.Now().Add(Patience)))
	line, err := g.answers.ReadString('\n')
	if err != nil {
		t.Fatalf("the guest does not answer: %v", err)
	}
	return strings.TrimSpace(line)
}

// Write makes a file in the guest's /share.
func (g *Guest) Write(t *testing.T, name, text string) {
	t.Helper()
	testenv.Must(t, os.WriteFile(filepath.Join(g.Share, name), []byte(text), 0o755))
}

// send starts a script, and returns the file that gets its output.
func (g *Guest) send(t *testing.T, text string) string {
	t.Helper()
	g.scripts++
	name := fmt.Sprint("script", g.scripts)
	g.Write(t, name, text)
	testenv.Must(t, g.line.SetDeadline(time.Now().Add(Patience)))
	_, err := fmt.Fprintln(g.line, name)
	testenv.Must(t, err)
	return filepath.Join(g.Share, name+".out")
}

// Try runs a script as root. It stops at the first command that fails.
func (g *Guest) Try(t *testing.T, text string) (output string, status int) {
	t.Helper()
	file := g.send(t, text)
	status, err := strconv.Atoi(g.answer(t))
	testenv.Must(t, err)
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
