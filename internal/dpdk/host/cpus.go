package host

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

var (
	// AllowedCPUs are those that the process could use when it started, in rising order.
	AllowedCPUs  = Affinity()
	isolatedCPUs = Local.CPUList(CPUDir + "isolated")
)

// CPUs describes a host's CPUs to a process. Each list is in rising order.
type CPUs struct {
	Online, Isolated []int
	Allowed          []int // the affinity that the process started with
}

// DefaultWorkers returns the one CPU, if any, for a config that places no worker: the last isolated one
// that can be pinned, or else the last allowed. isolcpus leaves its CPUs out of every process's
// affinity, so they count unless the user has narrowed that further, as with taskset.
func (c CPUs) DefaultWorkers(canPin func(cpu int) bool) []int {
	isolated := c.Isolated
	if len(Without(Without(c.Online, c.Isolated), c.Allowed)) > 0 {
		isolated = Without(isolated, Without(isolated, c.Allowed))
	}
	for _, cpu := range slices.Backward(append(Without(c.Allowed, isolated), isolated...)) {
		if canPin(cpu) {
			return []int{cpu}
		}
	}
	return nil
}

// DefaultWorkers is that choice for this process.
func DefaultWorkers() []int {
	return CPUs{Local.CPUList(CPUDir + "online"), isolatedCPUs, AllowedCPUs}.DefaultWorkers(CanPin)
}

// OtherCPUs returns the allowed CPUs that are neither taken nor isolated, or else those not taken,
// or else all.
func OtherCPUs(taken []int) []int {
	free := Without(AllowedCPUs, taken)
	for _, cpus := range [][]int{Without(free, isolatedCPUs), free} {
		if len(cpus) > 0 {
			return cpus
		}
	}
	return AllowedCPUs
}

// CanPin reports whether a thread may use a CPU. One outside the inherited affinity is tried, as
// isolcpus lets a thread ask for it, and a cpuset does not.
func CanPin(cpu int) bool {
	if slices.Contains(AllowedCPUs, cpu) {
		return true
	}
	pinned := make(chan bool, 1)
	OnOwnThread(func() { pinned <- cpu >= 0 && SetAffinity(0, cpu) == nil })
	return <-pinned
}

// CheckCPU is CanPin with a remedy.
func CheckCPU(cpu int) error {
	if CanPin(cpu) {
		return nil
	}
	return fmt.Errorf("this process may not use CPU %d, which is absent, offline or outside its cpuset; "+
		"choose dpdk.workers among %s or the isolated CPUs", cpu, JoinCPUs(AllowedCPUs))
}

// Without returns the CPUs that are not among the others.
func Without(cpus, others []int) []int {
	return slices.DeleteFunc(slices.Clone(cpus), func(cpu int) bool { return slices.Contains(others, cpu) })
}

// ParseCPUs reads the kernel's form of a list, such as 0-3,8.
func ParseCPUs(text string) (cpus []int) {
	for span := range strings.SplitSeq(strings.TrimSpace(text), ",") {
		from, to, _ := strings.Cut(span, "-")
		first, err := strconv.Atoi(from)
		last, _ := strconv.Atoi(to)
		for cpu := first; err == nil && cpu <= max(first, last); cpu++ {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// CPUList reads a file that lists CPUs.
func (r Root) CPUList(name string) []int { return ParseCPUs(r.Text(name)) }

// Affinity returns the CPUs that the calling thread may use.
func Affinity() []int {
	var set unix.CPUSet
	if unix.SchedGetaffinity(0, &set) != nil {
		return []int{0}
	}
	var cpus []int
	for cpu := range 8 * int(unsafe.Sizeof(set)) {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// SetAffinity confines a thread to some CPUs. 0 is the calling thread.
func SetAffinity(tid int, cpus ...int) error {
	var set unix.CPUSet
	for _, cpu := range cpus {
		set.Set(cpu)
	}
	return unix.SchedSetaffinity(tid, &set)
}

// OnOwnThread starts f on a thread that ends with it, and takes its affinity and lcore ID along.
// Go never starts other threads from a locked one, so none inherits them.
func OnOwnThread(f func()) {
	locked := make(chan struct{})
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() == os.Getpid() { // the main thread cannot end: occupy it and try again
			OnOwnThread(f)
			runtime.UnlockOSThread()
			close(locked)
			return
		}
		close(locked)
		f()
	}()
	<-locked
}

// JoinCPUs writes a list such as 0,1,2.
func JoinCPUs(cpus []int) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(cpus), "[]"), " ", ",")
}
