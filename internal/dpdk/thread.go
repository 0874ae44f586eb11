package dpdk

import (
	"fmt"
	"maps"
	"os"
	"runtime"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sys/unix"
)

// workers maps the thread ID of each running worker to its CPU.
var workers = struct {
	sync.Mutex
	cpu map[int]int
}{cpu: map[int]int{}}

// Launch runs body on a new lcore pinned to cpu, and keeps the process's other threads off that
// CPU if they have anywhere else to go. wait returns when body has returned and the lcore is gone.
func Launch(cpu int, body func()) (wait func(), err error) {
	if err := checkCPU(cpu); err != nil {
		return nil, err
	}
	started, done := make(chan error), make(chan struct{})
	onOwnThread(func() {
		defer close(done)
		defer releaseCPU()
		if err := claimCPU(cpu); err != nil {
			started <- err
			return
		}
		unregister, err := registerLcore()
		started <- err
		if err == nil {
			defer unregister()
			body()
		}
	})
	if err := <-started; err != nil {
		<-done
		return nil, err
	}
	return func() { <-done }, nil
}

// onOwnThread starts f on a thread that ends with it, and takes its affinity and lcore ID along.
// Go never starts other threads from a locked one, so none inherits them.
func onOwnThread(f func()) {
	locked := make(chan struct{})
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() == os.Getpid() { // the main thread cannot end: occupy it and try again
			onOwnThread(f)
			runtime.UnlockOSThread()
			close(locked)
			return
		}
		close(locked)
		f()
	}()
	<-locked
}

func claimCPU(cpu int) error {
	workers.Lock()
	defer workers.Unlock()
	if err := unix.SchedSetaffinity(0, cpuSet([]int{cpu})); err != nil {
		return fmt.Errorf("pin a worker to CPU %d: %w; choose another in dpdk.workers", cpu, err)
	}
	workers.cpu[unix.Gettid()] = cpu
	herdThreads()
	return nil
}

func releaseCPU() {
	workers.Lock()
	defer workers.Unlock()
	delete(workers.cpu, unix.Gettid())
	herdThreads()
}

// herdThreads moves every thread but the workers to the other CPUs. A thread born meanwhile may
// inherit the old set, so it goes round until it meets no new one.
func herdThreads() {
	set := cpuSet(otherCPUs(slices.Collect(maps.Values(workers.cpu))))
	seen := map[int]bool{}
	for again := true; again; {
		again = false
		tasks, _ := os.ReadDir("/proc/self/task") // without /proc, workers merely share their CPUs
		for _, task := range tasks {
			tid, err := strconv.Atoi(task.Name())
			if _, isWorker := workers.cpu[tid]; err != nil || isWorker || seen[tid] {
				continue
			}
			seen[tid], again = true, true
			_ = unix.SchedSetaffinity(tid, set) // the thread may have ended
		}
	}
}
