// Soak runs a node under mixed load, reloads and flow churn, and fails if it leaks or miscounts.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/dpdk"
)

func main() {
	duration := flag.Duration("duration", 10*time.Minute, "how long to run")
	flag.Parse()
	if err := soak(*duration); err != nil {
		fmt.Fprintln(os.Stderr, "FAIL:", err)
		os.Exit(1)
	}
	fmt.Println("PASS")
}

// rounds divides the run. The first two warm up, and set the mark that memory must keep to.
const rounds, warmRounds = 10, 2

func soak(duration time.Duration) (err error) {
	d, err := newDUT(zerolog.New(os.Stderr).Level(zerolog.ErrorLevel))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.close()) }()
	if err := d.fillEventLog(); err != nil {
		return err
	}

	var warm, now memory
	for round := 1; round <= rounds; round++ {
		ctx, cancel := context.WithTimeout(context.Background(), duration/rounds)
		err := d.run(ctx)
		cancel()
		if err != nil {
			return err
		}
		if now, err = measure(); err != nil {
			return err
		}
		if round == warmRounds {
			warm = now
		}
		fmt.Printf("%2d/%d: %d frames in, %d out, %d reloads, %d flows; kB of memory: %+v\n",
			round, rounds, d.sent, d.received, d.reloads, d.flows, now)
	}
	return errors.Join(d.checkCounters(), now.within(warm))
}

// memory is in kilobytes.
type memory struct{ dpdkHeap, goHeap, resident uint64 }

func measure() (m memory, err error) {
	debug.FreeOSMemory()
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	statm, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return m, err
	}
	var size, pages uint64
	_, err = fmt.Sscan(string(statm), &size, &pages)
	return memory{dpdk.HeapBytes() / 1000, live[0].Value.Uint64() / 1000, pages * uint64(os.Getpagesize()) / 1000}, err
}

func (m memory) within(warm memory) error {
	slack := memory{dpdkHeap: 16, goHeap: 1000, resident: 16000}
	if m.dpdkHeap > warm.dpdkHeap+slack.dpdkHeap || m.goHeap > warm.goHeap+slack.goHeap || m.resident > warm.resident+slack.resident {
		return fmt.Errorf("memory grew from %+v to %+v kB, by more than %+v", warm, m, slack)
	}
	return nil
}
