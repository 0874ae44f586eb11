package main

import (
	"encoding/binary"
	"fmt"
	"os"
)

// The layout of struct results in testdata/feed.c.
const (
	binsAt = 64
	binNS  = 10
)

// quantiles reads the delays of the last run, in microseconds.
func (r *rig) quantiles(shares ...float64) (delays []float64, err error) {
	data, err := os.ReadFile(r.path("feed"))
	if err != nil {
		return nil, err
	}
	var upTo []float64
	total := 0.0
	for at := binsAt; at+8 <= len(data); at += 8 {
		total += float64(binary.NativeEndian.Uint64(data[at:]))
		upTo = append(upTo, total)
	}
	if total == 0 {
		return nil, fmt.Errorf("no packet was timed")
	}
	for _, share := range shares {
		bin := 0
		for upTo[bin] < share*total {
			bin++
		}
		delays = append(delays, float64(bin+1)*binNS/1000)
	}
	return delays, nil
}

// latency prints how long packets take from when they are due, at half of the rate that pcnd can reach.
func (r *rig) latency() error {
	const device = "net_null0,no-rx=1"
	full, err := r.fed(device, "0")
	if err != nil {
		return err
	}
	top, err := r.run(trial{workload: mark, ports: full, near: 20e6})
	if err != nil {
		return err
	}
	half := top.rate / 2
	paced, err := r.fed(device, fmt.Sprintf("%.0f", half))
	if err != nil {
		return err
	}
	t := newTable(fmt.Sprintf("Microseconds from due to sent at %.1f Mpps, on net_null; 1000 stands for any longer time.", half/1e6), "program", "median", "99th percentile", "99.9th")
	var delays [2][3]series
	timed := func(program int, run func() (float64, error)) func() (float64, error) {
		return func() (float64, error) {
			if _, err := run(); err != nil {
				return 0, err
			}
			values, err := r.quantiles(0.5, 0.99, 0.999)
			for i, value := range values {
				delays[program][i] = append(delays[program][i], value)
			}
			return 0, err
		}
	}
	_, err = r.inTurns(timed(0, r.rateOf(&trial{workload: mark, ports: paced, near: half}, new(result))),
		timed(1, func() (float64, error) { return r.testpmd(paced) }))
	if err != nil {
		return err
	}
	for i, name := range []string{"pcnd, marking", "testpmd"} {
		t.add(name, delays[i][0].String(), delays[i][1].String(), delays[i][2].String())
	}
	return t.print()
}
