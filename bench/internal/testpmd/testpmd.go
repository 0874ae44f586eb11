// Package testpmd starts the benchmarks' peer, the same way for each.
package testpmd

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
)

// Options describes one dpdk-testpmd on virtual devices, without hugepages.
type Options struct {
	MainCPU int
	CPUs    []int // that forward
	Devices []string
	Mode    string
	Burst   int
	Frames  int    // that its devices hold, beyond the usual
	Dir     string // for its runtime files
}

// Command returns testpmd, with its output flushed at each line. args are testpmd's own.
func Command(ctx context.Context, o Options, args ...string) *exec.Cmd {
	lcores := fmt.Sprintf("0@%d", o.MainCPU)
	for i, cpu := range o.CPUs {
		lcores += fmt.Sprintf(",%d@%d", i+1, cpu)
	}
	all := []string{
		"-oL", "dpdk-testpmd", "--no-huge", "-m", strconv.Itoa(512 + o.Frames/200), "--no-pci", "--no-shconf", "--no-telemetry",
		"--lcores", lcores,
	}
	for _, device := range o.Devices {
		all = append(all, "--vdev", device)
	}
	all = append(all, "--", "--forward-mode", o.Mode, "--nb-cores", strconv.Itoa(len(o.CPUs)), "--burst", strconv.Itoa(o.Burst),
		"--total-num-mbufs", strconv.Itoa(8192+o.Frames), "--no-flush-rx", "--no-mlockall", "--disable-link-check",
		// Its mbufs then lie packed, as in hugepages and in pcnd. One to a page, they would miss the cache.
		"--mp-alloc=anon", "--no-iova-contig")
	cmd := exec.CommandContext(ctx, "stdbuf", append(all, args...)...)
	cmd.Env = append(os.Environ(), "RUNTIME_DIRECTORY="+o.Dir)
	return cmd
}
