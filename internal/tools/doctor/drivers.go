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

var (
	ealLibrary = regexp.MustCompile(`(?m) (/\S*)/librte_eal\.so\.((\d+)[.\d]*)$`)
	vdevDriver = regexp.MustCompile(`^net_(af_xdp|bond|memif|null|pcap|ring|tap|vhost|virtio)`)
)

// driverDir returns the folder from which the EAL loads its drivers, or "", and their ABI version.
func (e *exam) driverDir() (dir, abi string) {
	m := ealLibrary.FindStringSubmatch(e.text("/proc/self/maps"))
	if m == nil || !e.exists(m[1]+"/dpdk") && !e.exists("/etc/debian_version") || e.ealArg("-d") {
		return "", ""
	}
	return m[1] + "/dpdk/pmds-" + m[2], m[3]
}

func (e *exam) checkDrivers() {
	dir, abi := e.driverDir()
	if dir == "" {
		e.ok("drivers", "not checked: they are built in, named in dpdk.eal_args, or not laid out as in Debian")
		return
	}
	before := len(e.findings)
	needed := []string{"mempool_ring"}
	for _, p := range e.ports {
		if driver := vdevDriver.FindString(p.vdev); driver != "" && !slices.Contains(needed, driver) {
			needed = append(needed, driver)
		}
	}
	for _, driver := range needed {
		if len(e.list(dir, "librte_"+driver+".so")) == 0 {
			e.note("drivers", Fail, "apt-get install librte-"+strings.ReplaceAll(driver, "_", "-")+abi,
				"DPDK's driver %s is not in %s", driver, dir)
		}
	}
	for _, p := range e.ports {
		if p.pci == "" || !e.exists(p.hardware()) {
			continue
		}
		vendor, device := e.number(p.hardware()+"/vendor"), e.number(p.hardware()+"/device")
		if e.driverFor(dir, vendor, device) == "" {
			e.note("drivers", Fail, "apt-get install librte-meta-net",
				"port %s: no driver in %s takes %s (%04x:%04x)", p.name, dir, p.pci, vendor, device)
		}
	}
	if len(e.findings) == before {
		e.ok("drivers", "those needed are in %s", dir)
	}
}

// driverFor names the driver in dir that takes a PCI ID, by the JSON that DPDK builds into each, or is "".
func (h Host) driverFor(dir string, vendor, device int) string {
	const anyID = 0xffff
	read := map[string]bool{} // each has several names
	for _, name := range h.list(dir, "librte_") {
		driver, _, _ := strings.Cut(name, ".so")
		if read[driver] || !strings.HasPrefix(driver, "librte_net_") && !strings.HasPrefix(driver, "librte_common_") {
			continue
		}
		library, err := os.ReadFile(filepath.Join(h.path(dir), name))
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
func (e *exam) ealArg(option string) bool {
	return slices.ContainsFunc(e.cfg.DPDK.EALArgs, func(arg string) bool { return strings.HasPrefix(arg, option) })
}
