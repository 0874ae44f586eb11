// Command bench measures the shipped pcnd binary against its peers, in turns, on the
// same core, ports and burst size. docs/performance.md describes the method.
package main

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"
)

// sections are the tables that bench can print, in this order.
var sections = []struct {
	name string
	run  func(*rig) error
}{
	{"ratios", (*rig).ratios},
	{"scale", (*rig).scale},
	{"workers", (*rig).workers},
	{"latency", (*rig).latency},
	{"churn", (*rig).churn},
	{"replay", (*rig).replay},
	{"loading", (*rig).loading},
	{"linux", (*rig).linux},
	{"calls", (*rig).calls},
	{"operations", (*rig).operations}, // last, as its node takes over this process's CPUs
}

func main() {
	var r rig
	var names []string
	for _, s := range sections {
		names = append(names, s.name)
	}
	flag.StringVar(&r.pcnd, "pcnd", "bin/pcnd", "the binary to measure")
	flag.StringVar(&r.before, "before", "", "compare with this earlier `binary`, in place of the tables")
	flag.DurationVar(&r.duration, "duration", time.Second, "how long one run is measured, in whole seconds")
	flag.IntVar(&r.rounds, "rounds", 5, "how many times each pair of programs runs")
	flag.StringVar(&r.chart, "chart", "", "draw the ratios in this SVG file")
	flag.StringVar(&r.simd, "simd", "auto", "the `variant` that pcnd runs, as in dpdk.simd")
	flag.StringVar(&r.keep, "keep", "", "leave each row's config and capture in this `directory`, to profile pcnd with")
	only := flag.String("work", "", "measure only the work whose name matches this regular expression")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "usage: bench [flags] [all|%s]...\n", strings.Join(names, "|"))
		flag.PrintDefaults()
	}
	flag.Parse()

	chosen := flag.Args()
	switch {
	case len(chosen) == 0:
		chosen = []string{"ratios", "loading", "linux", "calls", "operations"}
	case slices.Contains(chosen, "all"):
		chosen = names
	}
	var err error
	r.only, err = regexp.Compile(*only)
	if err != nil || r.rounds < 1 || r.duration < time.Second || slices.ContainsFunc(chosen, func(name string) bool { return !slices.Contains(names, name) }) {
		flag.Usage()
		os.Exit(2)
	}
	if err := run(&r, chosen); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(r *rig, chosen []string) error {
	cleanup, err := r.prepare()
	if err != nil {
		return err
	}
	defer cleanup()
	if r.before != "" {
		return r.againstBefore()
	}
	for _, s := range sections {
		if slices.Contains(chosen, s.name) {
			if err := s.run(r); err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
		}
	}
	return nil
}
