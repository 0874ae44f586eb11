package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"time"

	"pcnd/internal/base/stats"
	"pcnd/internal/daemon/api"
)

// The largest table that is measured, and the megabytes that it may take.
const (
	mostRoutes  = 1_000_000
	mostLabels  = 100_000
	memoryLimit = 600
)

// megabytes reads a size, such as VmRSS or its peak VmHWM, from a process's status.
func megabytes(pid int, field string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	match := regexp.MustCompile(field + `:\s+(\d+) kB`).FindSubmatch(status)
	if match == nil {
		return 0, errors.Join(err, fmt.Errorf("process %d shows no %s", pid, field))
	}
	kB, err := strconv.ParseFloat(string(match[1]), 64)
	return kB * 1024 / 1e6, err
}

// loading prints what the shipped binary takes to start with a large file, and to reload it with one route changed.
func (r *rig) loading() error {
	t := newTable("A routed node with its tables in a YAML file; one run each. MB is the whole process's.",
		"routes", "labels", "start, s", "peak MB", "target", "then MB", "reload, s", "peak MB", "target")
	for _, routes := range []int{1000, mostRoutes / 10, mostRoutes} {
		labels := routes * mostLabels / mostRoutes
		cells, err := r.load(routes, labels)
		if err != nil {
			return err
		}
		t.add(append([]string{stats.Group(uint64(routes)), stats.Group(uint64(labels))}, cells...)...)
	}
	return t.print()
}

// writeLargeConfig gives each label an outgoing label of its own, and the routes 1,000 among them.
func (r *rig) writeLargeConfig(routes, labels, firstPush int) (string, error) {
	return r.writeConfig(&trial{noMeter: true, ports: ports{devices: []string{"net_null0,no-rx=1"}}, workload: workload{
		name: "large", routed: onePath,
		config: classes + neighbours(onePath) + list("labels", labels, func(i int) string {
			return fmt.Sprintf("in: %d, swap: [%d], via: 10.1.0.2", 16+i, 17+i)
		}) + list("routes", routes, func(i int) string {
			push := 16 + i%1000
			if i == 0 {
				push = firstPush
			}
			return fmt.Sprintf("prefix: %q, push: [%d], via: 10.1.0.2", scattered(i, routes), push)
		}),
	}})
}

func (r *rig) load(routes, labels int) (cells []string, err error) {
	config, err := r.writeLargeConfig(routes, labels, 16)
	if err != nil {
		return nil, err
	}
	began := time.Now()
	cmd, err := r.start(config, nil)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, stop(cmd)) }()
	started := time.Since(began)
	time.Sleep(1500 * time.Millisecond)
	peak, noPeak := megabytes(cmd.Process.Pid, "VmHWM")
	resident, noResident := megabytes(cmd.Process.Pid, "VmRSS")
	if _, err = r.writeLargeConfig(routes, labels, 17); err != nil {
		return nil, err
	}
	began = time.Now()
	_, refused := api.NewClient(r.path("api.sock")).Reload(context.Background())
	reloaded := time.Since(began)
	reloadPeak, err := megabytes(cmd.Process.Pid, "VmHWM")
	return []string{
		fmt.Sprintf("%.1f", started.Seconds()), fmt.Sprintf("%.0f", peak), verdict(memoryLimit, peak <= memoryLimit), fmt.Sprintf("%.0f", resident),
		fmt.Sprintf("%.1f", reloaded.Seconds()), fmt.Sprintf("%.0f", reloadPeak), verdict(memoryLimit, reloadPeak <= memoryLimit),
	}, errors.Join(noPeak, noResident, refused, err)
}
