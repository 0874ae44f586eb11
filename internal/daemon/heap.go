package daemon

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"

	"pcnd/internal/config"
)

// Go lets its heap double between collections. With a large table in it, that would be hundreds of
// megabytes. With a small heap and many calls, it would collect several times a second, and offers would wait.
const (
	largeFile   = 1 << 20
	largeHeap   = 32 << 20
	busyGarbage = 64 << 20

	tightGCPercent, usualGCPercent, slackGCPercent = 10, 100, 250
)

// collector is the pace of the process's garbage collector.
var collector struct {
	sync.Mutex        // held over a Load, so that nothing slackens the pace under it
	loaded     uint64 // the heap after the latest one
	percent    int
}

// Load is config.Load for a process that lives on: it keeps the garbage of a large file small,
// and gives the memory back before any table is built.
func Load(path string) (*config.Config, error) {
	defer trimHeap()
	collector.Lock()
	defer collector.Unlock()
	if info, err := os.Stat(path); err == nil && info.Size() >= largeFile {
		setGCPercent(tightGCPercent)
	}
	return config.Load(path)
}

// trimHeap returns the free part of a large heap to the system, and paces the collector to suit what is left.
func trimHeap() {
	collector.Lock()
	defer collector.Unlock()
	var m runtime.MemStats
	if runtime.ReadMemStats(&m); m.HeapSys-m.HeapReleased >= largeHeap {
		debug.FreeOSMemory()
		runtime.ReadMemStats(&m)
	}
	collector.loaded = m.HeapAlloc
	setGCPercent(gcPercent(m.HeapAlloc, m.HeapAlloc))
}

// followHeap keeps the collector's pace suited to a heap that grows and shrinks with calls, until ctx ends.
func followHeap(ctx context.Context) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for tick := time.Tick(time.Second); ; {
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
		collector.Lock()
		metrics.Read(live)
		collector.loaded = min(collector.loaded, live[0].Value.Uint64()) // calls were counted in it, and may have ended
		setGCPercent(gcPercent(collector.loaded, live[0].Value.Uint64()))
		collector.Unlock()
	}
}

// gcPercent is the garbage to allow, by the size of the heap after a Load and its size now.
func gcPercent(loaded, live uint64) int {
	if loaded > largeHeap {
		return max(int(100*largeHeap/loaded), tightGCPercent)
	}
	return int(min(max(100*busyGarbage/max(live, 1), usualGCPercent), slackGCPercent))
}

func setGCPercent(percent int) {
	if percent != collector.percent && os.Getenv("GOGC") == "" { // a change stops every goroutine
		collector.percent = percent
		debug.SetGCPercent(percent)
	}
}
