package test

import (
	"syscall"
	"testing"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/control/admission"
	"pcnd/internal/testenv/lab"
)

func TestReportsCrossTheCongestedLink(t *testing.T) {
	const offered, fit = 30, 20
	d := newInband(t, inbandOptions{link: linkSize{admissible: 45, supportable: 55, capacity: 70}, unpaced: true})
	calls := d.admit(offered, lowPriority)
	d.startCalls(calls, packetGap)
	d.flood(80)
	d.awaitReports(5)
	if ended := d.aggregate().TerminatedFlows; ended != 0 {
		t.Fatalf("%d calls ended on a sound link", ended)
	}

	before := d.egress.Status().Egress.Aggregates["in-out"]
	d.setLink(linkSize{admissible: 16, supportable: fit + 0.5, capacity: 27})
	ended := d.awaitTermination(offered - fit)
	// A report that waits is replaced by the next, so a starved connection shows as failures.
	after := d.egress.Status().Egress.Aggregates["in-out"]
	made, failed := after.Reports-before.Reports, after.FailedReports-before.FailedReports
	t.Logf("%d calls ended, where %d would do; %d of %d reports failed", ended, offered-fit, failed, made)
	if ended > offered-fit+3 || failed > made/4 {
		t.Error("too many calls ended, or too many reports failed")
	}
	d.awaitNoLoss(d.stillAdmitted(calls))

	if a := d.aggregate(); a.ContactLosses != 0 {
		t.Errorf("contact was lost: %+v", a)
	}
	interior := d.interior.Stop()
	for _, port := range []string{"west", "east"} {
		if classic := interior.Ports[port].Queue.Classic; classic.Forwarded.Packets > classic.Arrived*3/4 {
			t.Errorf("%s was not overloaded: %+v", port, classic)
		}
	}
	if interior.Drops["pcn_queue_full"] == 0 {
		t.Error("the calls did not overflow the link")
	}
}

// awaitNoLoss waits for a second in which the calls lose no packet. It may take several tries,
// as the burst after a stall of the machine can overflow the PCN queue.
func (d *inband) awaitNoLoss(calls []flow.Key) {
	d.t.Helper()
	d.await("a second without loss", func() bool {
		before, clean := map[flow.Key]reception{}, true
		for _, key := range calls {
			before[key] = d.reception(key)
		}
		for key, was := range before {
			d.await("a call's packets", func() bool { return d.reception(key).next >= was.next+uint32(time.Second/packetGap) })
			clean = clean && d.reception(key).lost == was.lost
		}
		return clean
	})
}

func TestPausesEndNoCall(t *testing.T) {
	d := newInband(t, inbandOptions{link: linkSize{admissible: 20, supportable: 25, capacity: 100}})
	d.startCalls(d.admit(12, lowPriority), packetGap)
	d.awaitReports(3)

	all := []*lab.Daemon{d.ingress, d.interior, d.egress}
	for i, paused := range [][]*lab.Daemon{all, {d.ingress}, {d.interior}, {d.egress}, all} {
		// They come in pairs, so that two reports in a row have excess marks.
		pause(paused, 120*time.Millisecond)
		time.Sleep(70 * time.Millisecond)
		pause(paused, time.Duration(90-15*i)*time.Millisecond)
		d.awaitReports(6)
	}

	if ended := d.aggregate().TerminatedFlows; ended != 0 {
		t.Errorf("%d calls ended", ended)
	}
	if marks := d.egress.Stop().Egress.Aggregates["in-out"]; marks.ETM.Packets == 0 {
		t.Errorf("no pause caused an excess mark, so nothing was tested: %+v", marks)
	}
}

func pause(daemons []*lab.Daemon, length time.Duration) {
	for _, daemon := range daemons {
		daemon.Signal(syscall.SIGSTOP)
	}
	time.Sleep(length)
	for _, daemon := range daemons {
		daemon.Signal(syscall.SIGCONT)
	}
}

func TestIdleAggregateIsJudgedByItsProbes(t *testing.T) {
	d := newInband(t, inbandOptions{link: linkSize{admissible: 5, supportable: 50, capacity: 100}})
	// Another ingress's calls, which are in no aggregate here, take the link over its admissible rate.
	others, frame := d.ingress.Namespace.Link("west"), datagram(1, expedited|0b10, 1000)
	frame.Src = frame.Dst.Next()
	d.repeat(packetGap/2, func(int) error {
		_, err := others.Write(frame.Bytes())
		return err
	})
	d.await("marks", func() bool { return d.egress.Status().Egress.Other.ThM.Packets > 0 })

	made := d.ingress.Stream("waiting", "trace", "-n", "1", "udp port 9")
	consumed := d.egress.Stream("waiting", "trace", "-n", "1", "udp port 9")
	key := d.newFlow()
	d.await("a verdict", func() bool {
		reason := d.request(key, lowPriority)
		if reason == "" {
			t.Fatal("the call was admitted")
		}
		return reason == admission.PreCongestion
	})
	made.Finish(0).WantStdout(": sent", "a probe that this node made", "without a flow, as NM")
	consumed.Finish(0).WantStdout(": consumed", "ThM", "its mark is counted")

	sent := d.ingress.Stop().Generated
	d.await("every probe to be consumed", func() bool { return d.egress.Status().Egress.Aggregates["in-out"].Probes == sent })
	if s := d.egress.Stop(); s.Consumed != sent || s.Egress.Aggregates["in-out"].ThM.Packets == 0 || d.leakedProbes.Load() != 0 {
		t.Errorf("of %d probes, %d were consumed and %d reached the host: %+v", sent, s.Consumed, d.leakedProbes.Load(), s.Egress)
	}
}
