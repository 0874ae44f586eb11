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
	"pcnd/internal/dpdk/host"
)

func (c *checker) checkPermissions() {
	uid := cmp.Or(c.Field("/proc/self/status", "Uid:"), strconv.Itoa(os.Getuid()))
	setcap := "setcap cap_net_admin,cap_net_raw,cap_ipc_lock+ep " + quote(c.Program) + " # for all who may run it; or run as root"
	pinned := false
	for _, p := range c.ports {
		switch {
		case p.hasHost && !c.capable(unix.CAP_NET_ADMIN):
			c.add("permissions", Fail, setcap, "port %s: a host interface needs CAP_NET_ADMIN", p.name)
		case p.iface != "" && !c.capable(unix.CAP_NET_RAW):
			c.add("permissions", Fail, setcap, "port %s: a kernel interface needs CAP_NET_RAW", p.name)
		case p.isTAP() && !c.capable(unix.CAP_NET_ADMIN):
			c.add("permissions", Fail, setcap, "port %s: a TAP device needs CAP_NET_ADMIN", p.name)
		case c.bypassesIOMMU(p) && !c.capable(unix.CAP_SYS_ADMIN):
			c.add("permissions", Fail, c.enableIOMMU()+"; or run as root", "port %s: without an IOMMU, a NIC needs CAP_SYS_ADMIN", p.name)
		case p.pci != "" && c.PCIDriver(p.pci) == "vfio-pci":
			pinned = true
			group := c.Link(p.hardware + "/iommu_group")
			if group == "" {
				continue // checkIOMMU has said so
			}
			if c.Exists("/dev/vfio/noiommu-" + group) {
				group = "noiommu-" + group
			}
			c.checkNode("/dev/vfio/"+group, "vfio-pci", "chown "+uid)
		}
	}
	if pinned {
		c.checkNode("/dev/vfio/vfio", "vfio-pci", "chmod 666")
		c.checkMemlock()
	}
	if slices.ContainsFunc(c.ports, func(p port) bool { return p.isTAP() || p.hasHost }) {
		c.checkNode("/dev/net/tun", "tun", "chmod 666")
	}
	c.checkSocket(uid)
	c.okIfSilent("permissions", "user %s has what the ports and the API's socket need", uid)
}

// checkNode checks a device file, which a module makes and the command grant opens to this user.
func (c *checker) checkNode(path, module, grant string) {
	if !c.Exists(path) {
		c.add("permissions", Fail, "modprobe "+module+" # or pass it into the container", "%s is missing", path)
	} else if !c.Writable(c.Path(path)) {
		c.add("permissions", Fail, grant+" "+path, "this user cannot open %s", path)
	}
}

func (c *checker) checkMemlock() {
	limit, err := strconv.Atoi(c.Field("/proc/self/limits", "Max locked memory"))
	mb := limit >> 20
	if err != nil || c.capable(unix.CAP_IPC_LOCK) || mb >= dpdk.PinnedHeapMB(c.Root) { // "unlimited" is no number
		return
	}
	status := Warn // a heap of hugepages, or one sized by hand, may fit
	if mb < host.LeastHugepageMB || !c.usesHugepages() && !c.ealArg("-m") {
		status = Fail
	}
	c.add("permissions", status, fmt.Sprintf("prlimit --memlock=unlimited --pid %d # the process that started pcnd", os.Getppid()),
		"VFIO locks DPDK's whole heap, but the memlock limit is %d MB", mb)
}

func (c *checker) checkSocket(uid string) {
	socket, err := filepath.Abs(c.API.Socket)
	if err != nil {
		socket = c.API.Socket
	}
	dir := filepath.Dir(socket)
	nearest := dir // the daemon makes the folders that are missing
	for !c.Exists(nearest) && nearest != filepath.Dir(nearest) {
		nearest = filepath.Dir(nearest)
	}
	status := Fail
	if !c.API.SocketSet {
		status = Warn // the daemon would run without it
		err = api.CheckDirectory(c.Path(socket))
	}
	if err != nil || !c.Writable(c.Path(nearest)) {
		fix := fmt.Sprintf("install -d -m 700 -o %s %s", uid, quote(dir))
		if nearest == dir { // it may be a folder of the system's, such as /run
			fix = "export PCND_API_SOCKET=$HOME/pcnd.sock # or set api.socket in the file"
		}
		c.add("permissions", status, fix, "this user cannot make the API's socket in %q", dir)
	}
}
