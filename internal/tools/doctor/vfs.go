package doctor

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink"
)

// checkVFs looks at the virtual functions that must carry other hosts' frames. Their drivers may
// claim to be promiscuous although the physical function has refused.
func (c *checker) checkVFs() {
	const effect = "a wire gets no frames for other hosts unless it is trusted, and sends none of theirs while spoofchk is on"
	for _, p := range c.ports {
		if p.routed || p.hardware == "" {
			continue
		}
		switch iface, vf, known := c.virtualFunction(p.hardware); {
		case known && vf.Trust == 1 && !vf.Spoofchk:
			c.ok("vf", "port %s is VF %d of %q, which trusts it", p.name, vf.ID, iface)
		case known:
			c.add("vf", Warn, fmt.Sprintf("ip link set dev %s vf %d trust on spoofchk off", quote(iface), vf.ID),
				"port %s is VF %d of %q: %s", p.name, vf.ID, iface, effect)
		case c.Exists(p.hardware+"/physfn") || c.hasVFDriver(p):
			c.add("vf", Warn, "ip link set dev PF vf N trust on spoofchk off # on the host that has the physical function",
				"port %s is a VF whose settings cannot be read here: %s", p.name, effect)
		}
	}
}

// virtualFunction returns the interface of a NIC's physical function, and what that allows the NIC.
func (h Host) virtualFunction(dir string) (iface string, vf netlink.VfInfo, known bool) {
	physical := dir + "/physfn/"
	self, _ := filepath.EvalSymlinks(h.Path(dir))
	for _, link := range h.List(physical, "virtfn") {
		if h.Link(physical+link) != filepath.Base(self) {
			continue
		}
		id, _ := strconv.Atoi(strings.TrimPrefix(link, "virtfn"))
		for _, iface := range h.List(physical+"net", "") {
			vfs := h.VFs(iface)
			if i := slices.IndexFunc(vfs, func(vf netlink.VfInfo) bool { return vf.ID == id }); i >= 0 {
				return iface, vfs[i], true
			}
		}
	}
	return "", vf, false
}

// hasVFDriver knows a VF in a guest, where sysfs does not, by a driver such as net_iavf or net_ixgbe_vf.
func (c *checker) hasVFDriver(p port) bool {
	dir, _ := c.driverDir()
	return dir != "" && p.pci != "" &&
		strings.HasSuffix(c.driverFor(dir, c.Number(p.hardware+"/vendor"), c.Number(p.hardware+"/device")), "vf")
}
