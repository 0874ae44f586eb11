package dpdk

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk/host"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/dpdktest"
)

const childVar = "DPDK_TEST_EAL_ARGS" // set in a process that is only to start the EAL

var must, wantError = testenv.Must, testenv.WantError

func TestMain(m *testing.M) {
	if args, ok := os.LookupEnv(childVar); ok {
		log := zerolog.New(os.Stderr).Level(zerolog.InfoLevel)
		if err := Init(Options{Hugepages: "off", EALArgs: strings.Fields(args), Log: log}); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	m.Run()
}

// start starts the EAL. log returns what it has logged since, at info level and above.
func start(t *testing.T) (log func() string) {
	file, log := testenv.LogFile(t)
	must(t, Init(Options{Log: zerolog.New(file).Level(zerolog.InfoLevel)}))
	return log
}

func TestDriverCannotFloodTheLog(t *testing.T) {
	log := start(t)
	record := make([]byte, 512)
	copy(record, "\x04no room") // RTE_LOG_ERR
	relayLog(bytes.NewReader(bytes.Repeat(record, 1000)))
	if lines := strings.Count(log(), "no room"); lines != logBurst {
		t.Errorf("%d lines were logged, want %d", lines, logBurst)
	}
}

func TestStartUpIsSilentAndLeavesNothing(t *testing.T) {
	for args, complaint := range map[string]string{
		"":              "",
		"-m 64":         "",
		"--no-such-arg": "--no-such-arg",
		"--help":        "check dpdk.eal_args",
		"stray":         `"stray" is not an EAL option`,
	} {
		dir := t.TempDir()
		var stdout, stderr strings.Builder
		cmd := exec.Command("/proc/self/exe")
		cmd.Env = append(os.Environ(), childVar+"="+args, "RUNTIME_DIRECTORY="+dir, "LC_ALL=C")
		cmd.Stdout, cmd.Stderr = &stdout, &stderr
		err := cmd.Run()
		if (err != nil) != (complaint != "") || stdout.Len() > 0 ||
			strings.Count(stderr.String(), "\n") != min(len(complaint), 1) ||
			!strings.Contains(stderr.String(), complaint) {
			t.Errorf("%q: %v, stdout %q, stderr %q", args, err, stdout.String(), stderr.String())
		}
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("%q left %v", args, left)
		}
	}
}

func TestUsersArgumentsWin(t *testing.T) {
	args, err := ealArgs(Options{Hugepages: "off", EALArgs: []string{"--no-huge", "-m128", "--lcores=0@0", "-a", "3b:00.0"}})
	must(t, err)
	if got, want := strings.Join(args, " "),
		"pcnd --no-telemetry --no-shconf --no-huge -m128 --lcores=0@0 -a 3b:00.0"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOptionValuesInEverySpelling(t *testing.T) {
	args := strings.Fields("-a one -atwo --allow=three,x=1 -m 5 --allow four")
	if got := optionValues(args, "-a", "--allow"); !slices.Equal(got, []string{"one", "two", "three,x=1", "four"}) {
		t.Errorf("got %q", got)
	}
}

func TestChooseHugepages(t *testing.T) {
	for _, c := range []struct {
		mode string
		mb   int
		want bool
	}{{"auto", 0, false}, {"auto", 128, false}, {"auto", 1024, true}, {"off", 1024, false}, {"require", 128, true}} {
		if got, err := chooseHugepages(c.mode, func() int { return c.mb }); err != nil || got != c.want {
			t.Errorf("%+v: got %v, %v", c, got, err)
		}
	}
	_, err := chooseHugepages("require", func() int { return 2 })
	wantError(t, err, "only 2 MB", "dpdk-hugepages.py")
}

// threadsOn counts the process's threads that may run on a CPU, and those that may not.
func threadsOn(t *testing.T, cpu int) (may, mayNot int) {
	tasks, err := os.ReadDir("/proc/self/task")
	must(t, err)
	for _, task := range tasks {
		var set unix.CPUSet
		switch tid, _ := strconv.Atoi(task.Name()); {
		case unix.SchedGetaffinity(tid, &set) != nil: // it has ended
		case set.IsSet(cpu):
			may++
		default:
			mayNot++
		}
	}
	return may, mayNot
}

func TestLaunch(t *testing.T) {
	start(t)
	cpu := slices.Max(host.AllowedCPUs)
	stop, ready := make(chan struct{}), make(chan bool)
	var waits []func()
	for range 2 {
		wait, err := Launch(cpu, func() {
			ready <- dpdktest.OnLcore() && slices.Equal(host.Affinity(), []int{cpu})
			<-stop
		})
		must(t, err)
		if !<-ready {
			t.Error("the worker is not a pinned lcore")
		}
		waits = append(waits, wait)
	}
	if may, _ := threadsOn(t, cpu); len(host.AllowedCPUs) > 1 && may != 2 {
		t.Errorf("%d threads may use the CPU of two workers", may)
	}
	close(stop)
	for _, wait := range waits {
		wait()
	}
	if _, mayNot := threadsOn(t, cpu); mayNot > 0 {
		t.Errorf("%d threads are still kept off the CPU", mayNot)
	}
	for range 200 { // more than DPDK has lcore IDs
		wait, err := Launch(cpu, func() {})
		must(t, err)
		wait()
	}
	_, err := Launch(1<<20, func() {})
	wantError(t, err, "may not use CPU")
}

func TestCPUOutsideTheInheritedAffinity(t *testing.T) {
	start(t)
	all := host.AllowedCPUs
	if len(all) < 2 {
		t.Skip("needs two CPUs")
	}
	host.AllowedCPUs = all[:1] // as isolcpus leaves it
	t.Cleanup(func() { host.AllowedCPUs = all; releaseCPU() })
	var ranOn []int
	wait, err := Launch(all[1], func() { ranOn = host.Affinity() })
	must(t, err)
	if wait(); !slices.Equal(ranOn, all[1:2]) {
		t.Errorf("the worker could run on %v, want %d", ranOn, all[1])
	}
}

func TestPoolOnOrdinaryPagesSuitsDMAAndTheCache(t *testing.T) {
	if start(t); onHugepages() {
		t.Skip("needs a host without hugepages")
	}
	t.Cleanup(func() { pinnedFor = "" })
	for _, pinnedFor = range []string{"", "a NIC"} {
		const mbufs = 3000
		before := HeapBytes()
		pool, err := NewPool(mbufs, AnySocket)
		must(t, err)
		reachable, acrossPages, sets := dpdktest.Layout(pool.Ptr())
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
		"UIO takes a few":        {driver: host.UIODriver, hugeMB: 128, want: heap{huge: true}},
		"UIO with none":          {driver: host.UIODriver, complaint: "dpdk-hugepages.py"},
		"UIO with them off":      {driver: "igb_uio", mode: "off", hugeMB: 512, complaint: "leave dpdk.hugepages on auto"},
		"UIO under the unit":     {driver: host.UIODriver, hugeMB: 512, noSysAdmin: true, complaint: "no-iommu.conf"},
		"VFIO without its IOMMU": {driver: "vfio-pci", noIOMMU: true, lockMB: 1024, complaint: "only hugepages"},
	} {
		t.Run(name, func(t *testing.T) {
			h := dmaHost{host.Root(t.TempDir()), func() int { return c.hugeMB }, c.lockMB, !c.noSysAdmin}
			dir := h.root.Path(host.PCIDir + nic)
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
