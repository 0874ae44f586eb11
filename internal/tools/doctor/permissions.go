package doctor

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"pcnd/internal/daemon/api"
	"pcnd/internal/dpdk"
)

func (e *exam) checkPermissions() {
	before, uid := len(e.findings), cmp.Or(e.field("/proc/self/status", "Uid:"), strconv.Itoa(os.Getuid()))
	setcap := "setcap cap_net_admin,cap_net_raw,cap_ipc_lock+ep " + quote(e.Program) + " # for all who may run it; or run as root"
	pinned := false
	for _, p := range e.ports {
		switch {
		case p.iface != "" && !e.capable(unix.CAP_NET_RAW):
			e.note("permissions", Fail, setcap, "port %s: a kernel interface needs CAP_NET_RAW", p.name)
		case p.isTAP() && !e.capable(unix.CAP_NET_ADMIN):
			e.note("permissions", Fail, setcap, "port %s: a TAP device needs CAP_NET_ADMIN", p.name)
		case e.bypassesIOMMU(p) && !e.capable(unix.CAP_SYS_ADMIN):
			e.note("permissions", Fail, e.enableIOMMU()+"; or run as root", "port %s: without an IOMMU, a NIC needs CAP_SYS_ADMIN", p.name)
		case p.pci != "" && e.driverOf(p.pci) == "vfio-pci":
			pinned = true
			group := e.link(p.hardware() + "/iommu_group")
			if group == "" {
				continue // checkIOMMU has said so
			}
			if e.exists("/dev/vfio/noiommu-" + group) {
				group = "noiommu-" + group
			}
			e.checkNode("/dev/vfio/"+group, "vfio-pci", "chown "+uid)
		}
	}
	if pinned {
		e.checkNode("/dev/vfio/vfio", "vfio-pci", "chmod 666")
		e.checkMemlock()
	}
	if slices.ContainsFunc(e.ports, port.isTAP) {
		e.checkNode("/dev/net/tun", "tun", "chmod 666")
	}
	e.checkSocket(uid)
	if len(e.findings) == before {
		e.ok("permissions", "user %s has what the ports and the API's socket need", uid)
	}
}

// checkNode checks a device file, which a module makes and the command grant opens to this user.
func (e *exam) checkNode(path, module, grant string) {
	if !e.exists(path) {
		e.note("permissions", Fail, "modprobe "+module+" # or pass it into the container", "%s is missing", path)
	} else if !e.Writable(e.path(path)) {
		e.note("permissions", Fail, grant+" "+path, "this user cannot open %s", path)
	}
}

func (e *exam) checkMemlock() {
	limit, err := strconv.Atoi(e.field("/proc/self/limits", "Max locked memory"))
	mb := limit >> 20
	if err != nil || e.capable(unix.CAP_IPC_LOCK) || mb >= dpdk.PinnedHeapMB(e.Root) { // "unlimited" is no number
		return
	}
	status := Warn // a heap of hugepages, or one sized by hand, may fit
	if mb < dpdk.LeastHugepageMB || !e.usesHugepages() && !e.ealArg("-m") {
		status = Fail
	}
	e.note("permissions", status, fmt.Sprintf("prlimit --memlock=unlimited --pid %d # the process that started pcnd", os.Getppid()),
		"VFIO locks DPDK's whole heap, but the memlock limit is %d MB", mb)
}

func (e *exam) checkSocket(uid string) {
	socket, err := filepath.Abs(e.cfg.API.Socket)
	if err != nil {
		socket = e.cfg.API.Socket
	}
	dir := filepath.Dir(socket)
	nearest := dir // the daemon makes the folders that are missing
	for !e.exists(nearest) && nearest != filepath.Dir(nearest) {
		nearest = filepath.Dir(nearest)
	}
	status := Fail
	if !e.cfg.API.SocketSet {
		status = Warn // the daemon would run without it
		err = api.CheckDirectory(e.path(socket))
	}
	if err != nil || !e.Writable(e.path(nearest)) {
		fix := fmt.Sprintf("install -d -m 700 -o %s %s", uid, quote(dir))
		if nearest == dir { // it may be a folder of the system's, such as /run
			fix = "export PCND_API_SOCKET=$HOME/pcnd.sock # or set api.socket in the file"
		}
		e.note("permissions", status, fix, "this user cannot make the API's socket in %q", dir)
	}
}
