package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"regexp"
	"strconv"
	"time"

	"pcnd/bench/internal/testpmd"
)

var txRate = regexp.MustCompile(`Tx-pps:\s+([1-9]\d*)`)

// testpmd returns the packets a second that testpmd forwards in its mac mode, by its own count.
func (r *rig) testpmd(p ports) (float64, error) {
	ctx, stop := context.WithTimeout(context.Background(), r.duration+2*time.Minute)
	defer stop()
	cmd := testpmd.Command(ctx, testpmd.Options{
		MainCPU: r.mainCPU, CPUs: []int{r.cpu}, Devices: p.devices, Mode: "mac", Burst: burst, Frames: p.frames, Dir: r.dir,
	}, "--stats-period", "1")
	cmd.Env = append(cmd.Env, p.env...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return 0, err
	}
	if err := cmd.Start(); err != nil {
		return 0, err
	}

	want := int(r.duration.Seconds())
	sum, samples := 0.0, 0
	for lines := bufio.NewScanner(stdout); samples < want && lines.Scan(); {
		if match := txRate.FindSubmatch(lines.Bytes()); match != nil {
			rate, _ := strconv.ParseFloat(string(match[1]), 64)
			sum += rate
			samples++
		}
	}
	stop()
	_ = cmd.Wait() // it was just killed
	if samples < want {
		return 0, fmt.Errorf("testpmd ended without forwarding; it is in Debian's dpdk-dev:\n%s", &stderr)
	}
	return sum / float64(samples), nil
}
