// Package doctor finds what a host lacks to run pcnd well. It only reads.
package doctor

import (
	"fmt"
	"slices"
	"strconv"

	"pcnd/internal/config"
	"pcnd/internal/dpdk"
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

// exam is one run of the checks.
type exam struct {
	Host
	cfg      *config.Config
	ports    []port
	workers  []int // distinct CPUs
	findings []Finding
}

// Examine holds a host against a configuration. If that is nil, it surveys the host and its NICs.
func Examine(h Host, cfg *config.Config) Report {
	e := &exam{Host: h, cfg: cfg}
	if cfg == nil {
		e.cfg = &config.Config{API: config.API{Socket: config.DefaultSocket()}}
	}
	for _, p := range e.cfg.Ports {
		e.ports = append(e.ports, e.identify(p, p.Device))
		for _, member := range dpdk.BondMembers(p.Device) {
			if _, err := strconv.Atoi(member); err != nil { // else it is the number of a port in dpdk.eal_args
				e.ports = append(e.ports, e.identify(p, member))
			}
		}
	}
	e.workers = slices.Compact(slices.Sorted(slices.Values(e.cfg.DPDK.Workers)))
	candidates := e.cpus().Candidates()
	if i := slices.IndexFunc(candidates, e.CanPin); len(e.workers) == 0 && i >= 0 {
		e.workers = candidates[i : i+1]
	}

	e.checkDrivers()
	e.checkHugepages()
	if cfg == nil {
		e.surveyNICs()
	}
	e.checkNICs()
	e.checkInterfaces()
	e.checkVFs()
	e.checkCPUs()
	e.checkNUMA()
	e.checkPermissions()
	failed := slices.ContainsFunc(e.findings, func(f Finding) bool { return f.Status == Fail })
	return Report{Ready: !failed, Findings: e.findings}
}

func (e *exam) note(check string, status Status, fix, format string, args ...any) {
	e.findings = append(e.findings, Finding{check, status, fmt.Sprintf(format, args...), fix})
}

func (e *exam) ok(check, format string, args ...any) { e.note(check, OK, "", format, args...) }
