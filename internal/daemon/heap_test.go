package daemon

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheCollectorsPaceFollowsTheHeap(t *testing.T) {
	t.Setenv("GOGC", "")
	defer debug.SetGCPercent(debug.SetGCPercent(usualGCPercent))
	synctest.Test(t, func(t *testing.T) {
		go followHeap(t.Context())
		want := func(when string, least, most uint64) {
			t.Helper()
			runtime.GC()
			time.Sleep(2 * time.Second)
			percent := []metrics.Sample{{Name: "/gc/gogc:percent"}}
			if metrics.Read(percent); percent[0].Value.Uint64() < least || percent[0].Value.Uint64() > most {
				t.Errorf("%s, garbage may be %d%% of the heap; want %d to %d", when, percent[0].Value.Uint64(), least, most)
			}
		}
		trimHeap()
		want("at the start", 250, 250)
		held := make([]byte, 128<<20)
		want("with many calls", 100, 100)
		trimHeap()
		want("with a large table", 20, 25)
		runtime.KeepAlive(held)
		want("without it", 250, 250)
	})
}
