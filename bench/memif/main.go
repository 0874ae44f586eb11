// Command memif puts pcnd between two memif ports of a dpdk-testpmd that generates and
// counts the traffic, checks its marks and counters, and compares its rate with that of
// a second testpmd in its place. docs/performance.md describes the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"
)

func main() {
	var r rig
	flag.StringVar(&r.pcnd, "pcnd", "bin/pcnd", "the binary to measure")
	flag.DurationVar(&r.duration, "duration", 3*time.Second, "how long one run is measured")
	flag.Float64Var(&r.tolerance, "tolerance", 2, "by how many percentage points a marked share may be off")
	flag.IntVar(&r.cpu, "cpu", 1, "the CPU that forwards")
	flag.IntVar(&r.sourceCPU, "source-cpu", 0, "the CPU that generates")
	flag.IntVar(&r.sinkCPU, "sink-cpu", 0, "the CPU that receives")
	rounds := flag.Int("rounds", 5, "how many times each forwarder runs")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, &r, *rounds)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "FAIL:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, r *rig, rounds int) (err error) {
	if rounds < 1 || r.duration < time.Second {
		return errors.New("give -rounds of 1 or more and a -duration of 1s or more")
	}
	if err := r.checkHost(); err != nil {
		return err
	}
	if r.dir, err = os.MkdirTemp("", "pcnd-memif"); err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(r.dir) }()
	if err := r.writeInput(); err != nil {
		return err
	}

	fmt.Printf("%d-byte frames over memif, bursts of %d; CPU %d generates, %d forwards, %d receives.\n\n",
		frameLen, burst, r.sourceCPU, r.cpu, r.sinkCPU)
	fmt.Println("round  pcnd Mpps  testpmd Mpps  ratio  ETM %  due %  dropped %")
	var ratios []float64
	for round := 1; round <= rounds; round++ {
		theirs, ours, err := r.compare(ctx)
		if err != nil {
			return fmt.Errorf("round %d: %w", round, err)
		}
		ratios = append(ratios, ours.rate/theirs)
		fmt.Printf("%5d  %9.2f  %12.2f  %5.2f  %5.1f  %5.1f  %9.1f\n",
			round, ours.rate/1e6, theirs/1e6, ours.rate/theirs, ours.etm, ours.due, ours.dropped)
	}
	slices.Sort(ratios)
	fmt.Printf("\nPASS: the marks are as due and the counters balance. Median ratio %.2f (%.2f-%.2f).\n",
		(ratios[(rounds-1)/2]+ratios[rounds/2])/2, ratios[0], ratios[rounds-1])
	return nil
}
