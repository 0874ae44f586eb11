package dpdk

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk/internal/burst"
)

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
		if got := (CPUs{ParseCPUs("0-7"), ParseCPUs(c.isolated), ParseCPUs(c.allowed)}).Candidates()[0]; got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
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

func TestPCIDiagnosis(t *testing.T) {
	address, options, _ := ParsePCI("3B:00.0,x=1")
	if address != "0000:3b:00.0" || options != ",x=1" {
		t.Fatalf("parsed as %q, %q", address, options)
	}
	root := t.TempDir()
	dir := filepath.Join(root, "sys/bus/pci/devices", address)
	wantError(t, checkPCI(root, address), "no PCI device", "--status")
	must(t, os.MkdirAll(dir, 0o755))
	wantError(t, checkPCI(root, address), "no driver", "no IOMMU", "intel_iommu=on", "--bind=uio_pci_generic")
	must(t, os.Symlink("../7", dir+"/iommu_group"))
	must(t, os.Symlink("../ixgbe", dir+"/driver"))
	wantError(t, checkPCI(root, address), "kernel's ixgbe", "--bind=vfio-pci "+address)
	must(t, os.Remove(dir+"/driver"))
	must(t, os.Symlink("../vfio-pci", dir+"/driver"))
	wantError(t, checkPCI(root, address), "/dev/vfio/7", "run as root")
	must(t, os.MkdirAll(root+"/dev/vfio", 0o755))
	must(t, os.WriteFile(root+"/dev/vfio/7", nil, 0o600))
	must(t, checkPCI(root, address))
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
	cpu := slices.Max(AllowedCPUs())
	stop, ready := make(chan struct{}), make(chan bool)
	var waits []func()
	for range 2 {
		wait, err := Launch(cpu, func() {
			ready <- burst.OnLcore() && slices.Equal(readAffinity(), []int{cpu})
			<-stop
		})
		must(t, err)
		if !<-ready {
			t.Error("the worker is not a pinned lcore")
		}
		waits = append(waits, wait)
	}
	if may, _ := threadsOn(t, cpu); len(AllowedCPUs()) > 1 && may != 2 {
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
