package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"sync"

	"pcnd/internal/config"
)

// Go lets its heap double between collections. With a large table in it, that would be hundreds of megabytes.
const (
	largeFile      = 1 << 20
	largeHeap      = 32 << 20
	tightGCPercent = 10
	usualGCPercent = 100
)

var pacing sync.Mutex // a late trimHeap must not slacken the collector under the next Load

// Load is config.Load for a process that lives on: it keeps the garbage of a large file small,
// and gives the memory back before any table is built.
func Load(path string) (*config.Config, error) {
	defer trimHeap()
	pacing.Lock()
	defer pacing.Unlock()
	if info, err := os.Stat(path); err == nil && info.Size() >= largeFile {
		setGCPercent(tightGCPercent)
	}
	return config.Load(path)
}

// trimHeap returns the free part of a large heap to the system, and paces the collector to suit what is left.
func trimHeap() {
	pacing.Lock()
	defer pacing.Unlock()
	var m runtime.MemStats
	if runtime.ReadMemStats(&m); m.HeapSys-m.HeapReleased >= largeHeap {
		debug.FreeOSMemory()
		runtime.ReadMemStats(&m)
	}
	setGCPercent(gcPercent(m.HeapAlloc))
}

// gcPercent leaves room for largeHeap of garbage, so that a node with many calls does not collect all the time.
func gcPercent(live uint64) int {
	return int(min(max(100*largeHeap/max(live, 1), tightGCPercent), usualGCPercent))
}

func setGCPercent(percent int) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(percent)
	}
}
