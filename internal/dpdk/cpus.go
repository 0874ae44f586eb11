package dpdk

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

var (
	allowedCPUs  = readAffinity()
	isolatedCPUs = readCPUs("isolated")
)

// CPUs describes a host's CPUs to a process. Each list is in rising order.
type CPUs struct {
	Online, Isolated []int
	Allowed          []int // the affinity that the process started with
}

// Candidates returns the CPUs for a worker that the config does not place, best first: the isolated
// ones, then the last allowed. isolcpus leaves its CPUs out of every process's affinity, so they
// count unless the user has narrowed that further, as with taskset.
func (c CPUs) Candidates() []int {
	isolated := c.Isolated
	if len(Without(Without(c.Online, c.Isolated), c.Allowed)) > 0 {
		isolated = Without(isolated, Without(isolated, c.Allowed))
	}
	cpus := append(Without(c.Allowed, isolated), isolated...)
	slices.Reverse(cpus)
	return cpus
}

// DefaultWorker returns the first of this process's Candidates that a cpuset does not bar.
func DefaultWorker() int {
	cpus := CPUs{readCPUs("online"), isolatedCPUs, allowedCPUs}.Candidates()
	return cpus[slices.IndexFunc(cpus, CanPin)]
}

// AllowedCPUs returns the CPUs that the process could use when it started, in rising order.
func AllowedCPUs() []int { return slices.Clone(allowedCPUs) }

// SocketOf returns the NUMA node of a CPU.
func SocketOf(cpu int) int {
	nodes, _ := filepath.Glob(fmt.Sprintf("/sys/devices/system/cpu/cpu%d/node[0-9]*", cpu))
	if len(nodes) == 0 {
		return 0
	}
	node, _ := strconv.Atoi(strings.TrimPrefix(filepath.Base(nodes[0]), "node"))
	return node
}

// otherCPUs returns the allowed CPUs that are neither taken nor isolated, or else those not taken,
// or else all.
func otherCPUs(taken []int) []int {
	free := Without(allowedCPUs, taken)
	for _, cpus := range [][]int{Without(free, isolatedCPUs), free} {
		if len(cpus) > 0 {
			return cpus
		}
	}
	return AllowedCPUs()
}

// CanPin reports whether a thread may use a CPU. One outside the inherited affinity is tried, as
// isolcpus lets a thread ask for it, and a cpuset does not.
func CanPin(cpu int) bool {
	if slices.Contains(allowedCPUs, cpu) {
		return true
	}
	pinned := make(chan bool, 1)
	onOwnThread(func() { pinned <- cpu >= 0 && unix.SchedSetaffinity(0, cpuSet([]int{cpu})) == nil })
	return <-pinned
}

func checkCPU(cpu int) error {
	if CanPin(cpu) {
		return nil
	}
	return fmt.Errorf("this process may not use CPU %d, which is absent, offline or outside its cpuset; "+
		"choose dpdk.workers among %s or the isolated CPUs", cpu, joinInts(allowedCPUs))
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

func readCPUs(list string) []int {
	text, _ := os.ReadFile("/sys/devices/system/cpu/" + list) // without /sys, none is known
	return ParseCPUs(string(text))
}

func readAffinity() []int {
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

func cpuSet(cpus []int) *unix.CPUSet {
	var set unix.CPUSet
	for _, cpu := range cpus {
		set.Set(cpu)
	}
	return &set
}

func joinInts(numbers []int) string {
	words := make([]string, len(numbers))
	for i, n := range numbers {
		words[i] = strconv.Itoa(n)
	}
	return strings.Join(words, ",")
}
