package dpdk

import (
	"os"
	"path/filepath"
	"testing"

	"pcnd/internal/dpdk/internal/burst"
)

func TestPoolOnOrdinaryPagesSuitsDMAAndTheCache(t *testing.T) {
	if start(t); Hugepages() {
		t.Skip("needs a host without hugepages")
	}
	t.Cleanup(func() { pinnedFor = "" })
	for _, pinnedFor = range []string{"", "a NIC"} {
		const mbufs = 3000
		before := HeapBytes()
		pool, err := NewPool(mbufs, anySocket)
		must(t, err)
		reachable, acrossPages, sets := burst.Layout(pool.Ptr())
		if reachable != mbufs || (acrossPages > 0) != (pinnedFor == "") || sets < 10 {
			t.Errorf("for %q: of %d mbufs, %d can be reached and %d lie across pages; they start in %d sets",
				pinnedFor, mbufs, reachable, acrossPages, sets)
		}
		if pool.Free(); HeapBytes() > before {
			t.Errorf("the heap grew from %d to %d", before, HeapBytes())
		}
	}
}

func TestMemoryThatANICCanReach(t *testing.T) {
	const nic = "0000:3b:00.0"
	pinned := 1024
	if vfioMapsEachPage {
		pinned = 255
	}
	for name, c := range map[string]struct {
		driver, mode        string
		hugeMB, lockMB      int
		noIOMMU, noSysAdmin bool
		want                heap
		complaint           string
	}{
		"VFIO":                   {driver: "vfio-pci", lockMB: 1024, want: heap{false, pinned, nic}},
		"VFIO on hugepages":      {driver: "vfio-pci", hugeMB: 512, want: heap{true, 0, nic}},
		"VFIO, nothing to lock":  {driver: "vfio-pci", lockMB: 8, complaint: "ulimit -l"},
		"a bifurcated driver":    {driver: "mlx5_core", want: heap{heapMB: plainHeapMB}},
		"UIO takes a few":        {driver: UIODriver, hugeMB: 128, want: heap{huge: true}},
		"UIO with none":          {driver: UIODriver, complaint: "dpdk-hugepages.py"},
		"UIO with them off":      {driver: "igb_uio", mode: "off", hugeMB: 512, complaint: "leave dpdk.hugepages on auto"},
		"UIO under the unit":     {driver: UIODriver, hugeMB: 512, noSysAdmin: true, complaint: "no-iommu.conf"},
		"VFIO without its IOMMU": {driver: "vfio-pci", noIOMMU: true, lockMB: 1024, complaint: "only hugepages"},
	} {
		t.Run(name, func(t *testing.T) {
			h := dmaHost{t.TempDir(), func() int { return c.hugeMB }, c.lockMB, !c.noSysAdmin}
			dir := filepath.Join(h.root, pciDir, nic)
			must(t, os.MkdirAll(dir+"/iommu_group", 0o755))
			must(t, os.Symlink("../"+c.driver, dir+"/driver"))
			if c.noIOMMU {
				must(t, os.WriteFile(dir+"/iommu_group/name", []byte("vfio-noiommu\n"), 0o644))
			}
			got, err := h.plan([]string{"3b:00.0,x=1"}, c.mode, 0)
			if c.complaint != "" {
				wantError(t, err, nic, c.complaint)
			} else if err != nil || got != c.want {
				t.Errorf("got %+v, %v", got, err)
			}
		})
	}
}
