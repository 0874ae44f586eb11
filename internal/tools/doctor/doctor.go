// Package doctor finds what a host lacks to run pcnd well. It only reads.
package doctor

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"pcnd/internal/config"
	"pcnd/internal/dpdk/devargs"
)

// Status says how much a finding matters.
type Status string

// The statuses, from best to worst.
const (
	OK   Status = "ok"
	Warn Status = "warn" // pcnd starts, but may be slow or lose packets
	Fail Status = "fail" // pcnd would not start
)

// Finding is the outcome of one check on one thing.
type Finding struct {
	Check   string `json:"check"`
	Status  Status `json:"status"`
	Message string `json:"message"`
	Fix     string `json:"fix,omitempty"` // a shell command for root; all but OK have one
}

// Report is all that was found.
type Report struct {
	Ready    bool      `json:"ready"` // no finding is a Fail
	Findings []Finding `json:"findings"`
}

// Settings is the part of a configuration that asks something of the host.
type Settings struct {
	Ports []config.Port
	DPDK  config.DPDK
	API   config.API
}

// checker is one run of the checks.
type checker struct {
	Host
	Settings
	ports    []port
	workers  []int // distinct CPUs
	findings []Finding
}

// Check holds a host against settings. If those are nil, it surveys the host and its NICs.
func Check(h Host, s *Settings) Report {
	c := &checker{Host: h, Settings: *cmp.Or(s, &Settings{API: config.API{Socket: config.DefaultSocket()}})}
	for _, p := range c.Ports {
		c.ports = append(c.ports, c.identify(p, p.Device))
		for _, member := range devargs.Parse(p.Device).Members() {
			if _, err := strconv.Atoi(member); err != nil { // else it is the number of a port in dpdk.eal_args
				c.ports = append(c.ports, c.identify(p, member))
			}
		}
	}
	if c.workers = slices.Compact(slices.Sorted(slices.Values(c.DPDK.Workers))); len(c.workers) == 0 {
		c.workers = c.cpus().DefaultWorkers(c.CanPin)
	}

	c.checkDrivers()
	c.checkHugepages()
	if s == nil {
		c.surveyNICs()
	}
	c.checkNICs()
	c.checkInterfaces()
	c.checkVFs()
	c.checkMPLS()
	c.checkCPUs()
	c.checkNUMA()
	c.checkPermissions()
	failed := slices.ContainsFunc(c.findings, func(f Finding) bool { return f.Status == Fail })
	return Report{Ready: !failed, Findings: c.findings}
}

func (c *checker) add(check string, status Status, fix, format string, args ...any) {
	c.findings = append(c.findings, Finding{check, status, fmt.Sprintf(format, args...), fix})
}

func (c *checker) ok(check, format string, args ...any) { c.add(check, OK, "", format, args...) }

// okIfSilent passes a check that has reported nothing.
func (c *checker) okIfSilent(check, format string, args ...any) {
	if !slices.ContainsFunc(c.findings, func(f Finding) bool { return f.Check == check }) {
		c.ok(check, format, args...)
	}
}
