package test

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pcnd/internal/testenv"
)

// BenchmarkECT1Delay reports the one-way delay of ECT(1) datagrams, socket to socket, beside a CUBIC
// transfer with ECN. An iteration is one datagram, so -benchtime 2000x measures for 10 s.
func BenchmarkECT1Delay(b *testing.B) {
	const ect1, gap = 1, 5 * time.Millisecond
	for _, aqm := range []string{"fifo", "dualpi2"} {
		b.Run(aqm, func(b *testing.B) {
			n := newBottleneck(b, aqm, false)
			to := netip.MustParseAddrPort(addressB + ":6000")
			sender, receiver := n.a.UDP(netip.MustParseAddrPort(addressA+":5000"), ect1), n.b.UDP(to, 0)
			n.cubic(b, true)
			n.forward(b, 10e6) // past slow start

			var delays []float64 // ms
			start, done := time.Now(), make(chan error, 1)
			go func() {
				for buf := make([]byte, 8); ; {
					datagram, _, err := receiver.Receive(buf)
					if err != nil || len(datagram) < len(buf) {
						done <- err
						return
					}
					delays = append(delays, 1e3*(time.Since(start)-time.Duration(binary.BigEndian.Uint64(datagram))).Seconds())
				}
			}()
			node0, q0 := n.read()
			tick := time.NewTicker(gap)
			defer tick.Stop()
			for b.Loop() {
				<-tick.C
				must(b, sender.Send(binary.BigEndian.AppendUint64(nil, uint64(time.Since(start))), to))
			}
			node, q := n.read()
			testenv.Eventually(b, "a short datagram to end the run", func() bool {
				must(b, sender.Send([]byte{0}, to))
				return len(done) > 0
			})
			if must(b, <-done); len(delays) == 0 {
				b.Fatal("no datagram arrived")
			}

			slices.Sort(delays)
			var sum float64
			for _, d := range delays {
				sum += d
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(sum/float64(len(delays)), "mean-ms")
			b.ReportMetric(delays[len(delays)/2], "median-ms")
			b.ReportMetric(delays[len(delays)*99/100], "p99-ms")
			b.ReportMetric(float64(b.N-len(delays)), "lost")
			b.ReportMetric(8e-6*float64(q.Classic.Forwarded.Bytes-q0.Classic.Forwarded.Bytes)/(node.ElapsedSeconds-node0.ElapsedSeconds), "link-Mbit/s")
			n.daemon.Stop()
		})
	}
}
