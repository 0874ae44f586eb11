package host

import (
	"os"
	"path/filepath"
	"testing"

	"pcnd/internal/dpdk/devargs"
	"pcnd/internal/testenv"
)

var must, wantError = testenv.Must, testenv.WantError

func TestDefaultWorkerIsIsolated(t *testing.T) {
	for _, c := range []struct {
		isolated, allowed string
		want              int
	}{
		{"", "0-7", 7},
		{"2-3", "0-1,4-7", 3}, // by hand
		{"2-3", "0-7", 3},     // under the shipped unit
		{"2-3", "4-5", 5},     // the user's taskset
		{"2-3", "2,5", 2},
	} {
		if got := (CPUs{ParseCPUs("0-7"), ParseCPUs(c.isolated), ParseCPUs(c.allowed)}).DefaultWorkers(func(int) bool { return true })[0]; got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestPCIDiagnosis(t *testing.T) {
	const address = "0000:3b:00.0"
	if d := devargs.Parse("3B:00.0,x=1"); d.Name != address || d.Options != ",x=1" {
		t.Fatalf("parsed as %+v", d)
	}
	root := t.TempDir()
	dir := filepath.Join(root, "sys/bus/pci/devices", address)
	wantError(t, Root(root).CheckPCI(address), "no PCI device", "--status")
	must(t, os.MkdirAll(dir, 0o755))
	wantError(t, Root(root).CheckPCI(address), "no driver", "no IOMMU", "intel_iommu=on", "--bind=uio_pci_generic")
	must(t, os.Symlink("../7", dir+"/iommu_group"))
	must(t, os.Symlink("../ixgbe", dir+"/driver"))
	wantError(t, Root(root).CheckPCI(address), "kernel's ixgbe", "--bind=vfio-pci "+address)
	must(t, os.Remove(dir+"/driver"))
	must(t, os.Symlink("../vfio-pci", dir+"/driver"))
	wantError(t, Root(root).CheckPCI(address), "/dev/vfio/7", "run as root")
	must(t, os.MkdirAll(root+"/dev/vfio", 0o755))
	must(t, os.WriteFile(root+"/dev/vfio/7", nil, 0o600))
	must(t, Root(root).CheckPCI(address))
}
