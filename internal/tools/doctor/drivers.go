package doctor

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var ealLibrary = regexp.MustCompile(`(?m) (/\S*)/librte_eal\.so\.((\d+)[.\d]*)$`)

// driverDir returns the folder from which the EAL loads its drivers, or "", and their ABI version.
func (c *checker) driverDir() (dir, abi string) {
	m := ealLibrary.FindStringSubmatch(c.Text("/proc/self/maps"))
	if m == nil || !c.Exists(m[1]+"/dpdk") && !c.Exists("/etc/debian_version") || c.ealArg("-d") {
		return "", ""
	}
	return m[1] + "/dpdk/pmds-" + m[2], m[3]
}

func (c *checker) checkDrivers() {
	dir, abi := c.driverDir()
	if dir == "" {
		c.ok("drivers", "not checked: they are built in, named in dpdk.eal_args, or not laid out as in Debian")
		return
	}
	needed := []string{"mempool_ring"}
	for _, p := range c.ports {
		if p.vdev != "" && !slices.Contains(needed, p.vdev) {
			needed = append(needed, p.vdev)
		}
	}
	for _, driver := range needed {
		if len(c.List(dir, "librte_"+driver+".so")) == 0 {
			c.add("drivers", Fail, "apt-get install librte-"+strings.ReplaceAll(driver, "_", "-")+abi,
				"DPDK's driver %s is not in %s", driver, dir)
		}
	}
	for _, p := range c.ports {
		if p.pci == "" || !c.Exists(p.hardware) {
			continue
		}
		vendor, device := c.Number(p.hardware+"/vendor"), c.Number(p.hardware+"/device")
		if c.driverFor(dir, vendor, device) == "" {
			c.add("drivers", Fail, "apt-get install librte-meta-net",
				"port %s: no driver in %s takes %s (%04x:%04x)", p.name, dir, p.pci, vendor, device)
		}
	}
	c.okIfSilent("drivers", "those needed are in %s", dir)
}

// driverFor names the driver in dir that takes a PCI ID, by the JSON that DPDK builds into each, or is "".
func (h Host) driverFor(dir string, vendor, device int) string {
	const anyID = 0xffff
	read := map[string]bool{} // each has several names
	for _, name := range h.List(dir, "librte_") {
		driver, _, _ := strings.Cut(name, ".so")
		if read[driver] || !strings.HasPrefix(driver, "librte_net_") && !strings.HasPrefix(driver, "librte_common_") {
			continue
		}
		library, err := os.ReadFile(filepath.Join(h.Path(dir), name))
		read[driver] = err == nil
		for _, text := range bytes.Split(library, []byte("PMD_INFO_STRING="))[1:] {
			var info struct {
				Name string   `json:"name"`
				IDs  [][2]int `json:"pci_ids"`
			}
			if json.NewDecoder(bytes.NewReader(text)).Decode(&info) == nil &&
				(slices.Contains(info.IDs, [2]int{vendor, device}) || slices.Contains(info.IDs, [2]int{vendor, anyID})) {
				return info.Name
			}
		}
	}
	return ""
}

// ealArg reports whether an item of dpdk.eal_args starts with option.
func (c *checker) ealArg(option string) bool {
	return slices.ContainsFunc(c.DPDK.EALArgs, func(arg string) bool { return strings.HasPrefix(arg, option) })
}
