package dpdk

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk/host"
)

// workers maps the thread ID of each running worker to its CPU.
var workers = struct {
	sync.Mutex
	cpu map[int]int
}{cpu: map[int]int{}}

// Launch runs body on a new lcore pinned to cpu, and keeps the process's other threads off that
// CPU if they have anywhere else to go. wait returns when body has returned and the lcore is gone.
func Launch(cpu int, body func()) (wait func(), err error) {
	if err := host.CheckCPU(cpu); err != nil {
		return nil, err
	}
	started, done := make(chan error), make(chan struct{})
	host.OnOwnThread(func() {
		defer close(done)
		defer releaseCPU()
		err := claimCPU(cpu)
		if err == nil {
			err = registerLcore()
		}
		if started <- err; err == nil {
			defer unregisterLcore()
			body()
		}
	})
	if err := <-started; err != nil {
		<-done
		return nil, err
	}
	return func() { <-done }, nil
}

// SocketOf returns the NUMA node of a CPU.
func SocketOf(cpu int) int {
	for _, name := range host.Local.List(fmt.Sprint(host.CPUDir, "cpu", cpu), "node") {
		if node, err := strconv.Atoi(name[len("node"):]); err == nil {
			return node
		}
	}
	return 0
}

func claimCPU(cpu int) error {
	workers.Lock()
	defer workers.Unlock()
	if err := host.SetAffinity(0, cpu); err != nil {
		return fmt.Errorf("pin a worker to CPU %d: %w; choose another in dpdk.workers", cpu, err)
	}
	workers.cpu[unix.Gettid()] = cpu
	moveOtherThreads()
	return nil
}

func releaseCPU() {
	workers.Lock()
	defer workers.Unlock()
	delete(workers.cpu, unix.Gettid())
	moveOtherThreads()
}

// moveOtherThreads moves every thread but the workers to the other CPUs. A thread born meanwhile may
// inherit the old set, so it goes round until it meets no new one.
func moveOtherThreads() {
	cpus := host.OtherCPUs(slices.Collect(maps.Values(workers.cpu)))
	seen := map[int]bool{}
	for again := true; again; {
		again = false
		// Without /proc, workers merely share their CPUs.
		for _, task := range host.Local.List("/proc/self/task", "") {
			tid, err := strconv.Atoi(task)
			if _, isWorker := workers.cpu[tid]; err != nil || isWorker || seen[tid] {
				continue
			}
			seen[tid], again = true, true
			_ = host.SetAffinity(tid, cpus...) // the thread may have ended
		}
	}
}
