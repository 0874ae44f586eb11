// Command l4s runs a scalable flow beside a Reno-like one through a DualQ, over a range of rates
// and round trips in virtual time, and prints the tables of docs/queue.md. It fails if a target is missed.
package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"os"
	"strings"
	"time"

	"pcnd/internal/tools/sim/scenario"
)

const scenarioFile = "bench/scenarios/l4s.yaml"

func main() {
	seed := flag.Uint64("seed", 1, "the `seed` of the flows' phases")
	flag.Parse()
	if err := run(*seed); err != nil {
		fmt.Fprintln(os.Stderr, "l4s:", err)
		os.Exit(1)
	}
}

func run(seed uint64) error {
	base, err := scenario.Load(scenarioFile)
	if err != nil {
		return fmt.Errorf("%w (run this from the repository's root)", err)
	}
	fmt.Println("| Mbit/s | base RTT | L mean | L p99 | L lost | Classic mean | utilisation | missed |")
	fmt.Println(strings.Repeat("|--:", 7) + "|---|")
	var cells []*cell
	missed := 0
	for _, mbit := range []uint64{12, 40, 200} {
		for _, ms := range []int{5, 10, 20, 50, 100} {
			c, err := measure(context.Background(), base, mbit*1e6, time.Duration(ms)*time.Millisecond, seed)
			if err != nil {
				return err
			}
			cells, missed = append(cells, c), missed+len(c.misses())
			fmt.Printf("| %d | %d | %.2f | %.2f | %d | %.1f | %.1f%% | %s |\n",
				mbit, c.rtt.Milliseconds(), 1e3*c.l.MeanDelay, 1e3*c.l.P99Delay, c.l.Lost, 1e3*c.classic.MeanDelay,
				c.queue.Utilisation, cmp.Or(strings.Join(c.misses(), ", "), "-"))
		}
	}
	printRatios(cells)
	if missed > 0 {
		return fmt.Errorf("targets missed: %d", missed)
	}
	return nil
}

func printRatios(cells []*cell) {
	fmt.Println("\n| Mbit/s | base RTT | L/Classic | predicted | R_C | felt k | marks a round | unmarked rounds | corrected |")
	fmt.Println(strings.Repeat("|--:", 9) + "|")
	for _, c := range cells {
		fmt.Printf("| %d | %d | %.2f | %.2f | %.0f | %.2f | %.2f | %.0f%% | %.2f |\n", c.rate/1e6, c.rtt.Milliseconds(),
			c.ratio(), c.predicted(), 1e3*c.classicRTT(), c.coupling(), c.marksPerRound(), 100*c.unmarkedRounds(), c.corrected())
	}
}
