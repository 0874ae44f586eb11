//go:build upgrade

package test

import (
	"os"
	"strings"
	"testing"
	"time"

	"pcnd/internal/control/admission"
)

// oldRelease is a build of the last release without probes, which 'make test-upgrade' provides.
func oldRelease(t *testing.T) string {
	path := os.Getenv("OLD_PCND")
	if path == "" {
		t.Skip("needs a build of the old release: fetch the project's whole git history, or name one in OLD_PCND")
	}
	return path
}

func TestUpgradedEgressReportsToAnOldIngress(t *testing.T) {
	// Each call sends once an interval and nine in ten are then marked, far more than the old limit of 128.
	const calls, gap = 200, 100 * time.Millisecond
	const load = calls * float64(packetGap) / float64(gap)
	d := newInband(t, inbandOptions{link: linkSize{2 * load, 3 * load, 10 * load}, unpaced: true, ingress: oldRelease(t)})
	d.startCalls(d.admit(calls, lowPriority), gap)
	d.awaitReports(3)

	d.setLink(linkSize{load / 20, load / 10, 10 * load})
	d.awaitTermination(calls * 9 / 10)
	d.awaitVerdictUnder(linkSize{0.01, load, 10 * load}, admission.PreCongestion)
	d.awaitVerdictUnder(linkSize{load, 2 * load, 10 * load}, "")
	d.wantNoRefusedReport()
}

func TestUpgradedIngressSendsNoProbeToAnOldEgress(t *testing.T) {
	const calls, fit = 8, 4
	d := newInband(t, inbandOptions{link: linkSize{20, 25, 100}, egress: oldRelease(t)})
	d.startCalls(d.admit(calls, lowPriority), packetGap)
	d.awaitVerdictUnder(linkSize{fit, 25, 100}, admission.PreCongestion)

	d.setLink(linkSize{fit - 1, fit + 0.5, 100})
	if ended := d.awaitTermination(calls - fit); ended > calls-fit+1 {
		t.Errorf("%d calls ended, where %d would do", ended, calls-fit)
	}
	d.awaitVerdictUnder(linkSize{20, 25, 100}, "")
	d.wantNoRefusedReport()
	if sent := d.ingress.Status().Generated; sent != 0 || d.leakedProbes.Load() != 0 {
		t.Errorf("%d probes were sent, and %d reached the host", sent, d.leakedProbes.Load())
	}
}

func (d *inband) awaitVerdictUnder(l linkSize, want admission.Reason) {
	d.t.Helper()
	d.setLink(l)
	d.awaitVerdict(want)
}

func (d *inband) wantNoRefusedReport() {
	d.t.Helper()
	in := d.ingress.Status().Ingress
	for reason, n := range in.RefusedReports {
		if n != 0 {
			d.t.Errorf("%d reports were refused as %s", n, reason)
		}
	}
	// A list that the ingress cannot read is refused whole, and only the egress tells.
	if log := d.egress.Log(); strings.Contains(log, "refused as") || in.Aggregates["in-out"].ContactLosses != 0 {
		d.t.Errorf("the aggregate is %+v, and the egress's log:\n%s", in.Aggregates["in-out"], log)
	}
}
