package demo

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/tools/sim"
	"pcnd/internal/tools/sim/scenario"
)

const (
	l4sRate   = 20_000_000
	l4sRTT    = 20 * time.Millisecond
	l4sBuffer = 100 * time.Millisecond
	l4sSize   = 1500
	l4sWarmup = 3 * time.Second
	snapLen   = 64 // of each captured frame
)

const l4sConfig = `
ports:
  - {name: to-fifo, wire: fifo}
  - {name: fifo, queue: {rate: %[1]dbit, buffer: %[2]s, aqm: fifo}}
  - {name: to-dualq, wire: dualq}
  - {name: dualq, queue: {rate: %[1]dbit, buffer: %[2]s}}
`

// The ports with queues. Each is fed by the one before it.
var fifoPort, dualQPort = scenario.Port{Port: 1}, scenario.Port{Port: 3}

// L4S shows the same two senders behind a FIFO and behind a DualQ. Delays of under a millisecond
// would drown in a busy machine's noise, so it runs in virtual time, and then plays the rows.
func L4S(ctx context.Context, o Options) error {
	file, err := createCapture(o.Capture)
	if err != nil {
		return err
	}
	// The run takes a moment, so it is finished even if ctx ends: the capture is then whole.
	r, captured, err := simulateL4S(context.WithoutCancel(ctx), o, file)
	if err != nil {
		return errors.Join(err, discard(file))
	}
	if err := file.Close(); err != nil {
		return err
	}
	v := &view{Options: o}
	v.l4sIntro()
	tick := time.Tick(o.Duration / rows)
	for i := 0; i < rows && ctx.Err() == nil && v.err == nil; i++ {
		select {
		case <-ctx.Done():
		case <-tick:
			v.l4sRow(i, r.Senders)
		}
	}
	v.l4sSummary(r, captured, file.Name())
	return v.err
}

func simulateL4S(ctx context.Context, o Options, file *os.File) (r *sim.Result, captured uint64, err error) {
	cfg, err := config.Parse("demo.yaml", fmt.Appendf(nil, l4sConfig, l4sRate, l4sBuffer))
	if err != nil {
		return nil, 0, err
	}
	s := &scenario.Scenario{
		Duration: rows * time.Second, Warmup: l4sWarmup, Sample: time.Second, ReportDelay: time.Second,
		Nodes: []*config.Config{cfg},
	}
	for _, to := range []scenario.Port{fifoPort, dualQPort} {
		for i, control := range []scenario.Control{scenario.Scalable, scenario.Reno} {
			s.Senders = append(s.Senders, scenario.Sender{
				Control: control, At: scenario.Port{Port: to.Port - 1}, To: to, RTT: l4sRTT, Size: l4sSize, Stop: s.Duration,
				Src: netip.AddrFrom4([4]byte{192, 0, 2, byte(1 + i)}), Dst: netip.AddrFrom4([4]byte{198, 51, 100, 1}),
			})
		}
	}
	out, began := capture.NewWriter(file, capture.IsNg(file.Name())), time.Now().UnixNano()
	var writeErr error
	r, err = sim.Run(ctx, s, 1, o.Log, sim.Tap{Port: dualQPort, See: func(f frame.Frame) {
		if captured++; writeErr == nil {
			kept := min(len(f.Data), snapLen)
			writeErr = out.Write(frame.Frame{Time: began + f.Time, Data: f.Data[:kept], Missing: len(f.Data) - kept})
		}
	}})
	return r, captured, errors.Join(err, writeErr, out.Flush())
}

func (v *view) l4sIntro() {
	const columns = " | %5s %5s %4s %4s %5s %6s"
	pairs := fmt.Sprintf(" | %11s %9s %5s %6s", "delay, ms", "Mbit/s", "marks", "lost")
	flows := fmt.Sprintf(columns, "L", "C", "L", "C", "L", "L/C")
	v.printf(`Two flows share a link of %s, with a buffer of %d ms and a base round
trip of %d ms: first behind a FIFO, and beside that behind a DualQ. Modelled
senders drive the real DPDK stages, in virtual time.

  L  a scalable flow, like Prague: it sends ECT(1), and eases off at each mark
  C  a Classic flow, like Reno: it has no ECN, and halves its rate at a loss

`, stats.Rate(l4sRate), l4sBuffer.Milliseconds(), l4sRTT.Milliseconds())
	for _, line := range []string{fmt.Sprintf("%4s | %-34s | %s", "", "FIFO", "DualQ"), "    " + pairs + pairs, "time" + flows + flows} {
		v.printf("%s\n", v.paint("1", line))
	}
}

func (v *view) l4sRow(index int, senders []sim.SenderFigures) {
	delay := func(p sim.Progress) string {
		ms, state := 1e3*p.Delay(), 0
		if ms >= 30 {
			state = 2
		} else if ms >= 2 {
			state = 1
		}
		return v.paint(states[state].colour, fmt.Sprintf("%5.1f", ms))
	}
	mbit := func(p sim.Progress) float64 { return 8 * l4sSize * float64(p.Delivered) / 1e6 }
	line := fmt.Sprintf("%3ds", index+1)
	for ; len(senders) > 0; senders = senders[2:] {
		l, c := senders[0].Samples[index], senders[1].Samples[index]
		line += fmt.Sprintf(" | %s %s %4.1f %4.1f %5d %6s", delay(l), delay(c), mbit(l), mbit(c), l.Marked, fmt.Sprint(l.Lost, "/", c.Lost))
	}
	v.printf("%s\n", line)
}

func (v *view) l4sSummary(r *sim.Result, captured uint64, path string) {
	fifoL, fifoC, l, c := r.Senders[0], r.Senders[1], r.Senders[2], r.Senders[3]
	v.printf(`
After the first %.0f s, L waited %.1f ms on average in the FIFO and lost %d packets;
in the DualQ it waited %.2f ms (99%% within %.2f ms) and lost %d. C's wait went
from %.1f to %.1f ms, and the link's use from %.1f%% to %.1f%%.

%s packets left the DualQ. To see their headers:

  wireshark -r %s -Y 'ip.dsfield.ecn == 3'

That display filter shows CE, the marks; 1 is ECT(1) and 0 is Not-ECT.
`, l4sWarmup.Seconds(), 1e3*fifoL.MeanDelay, fifoL.Lost, 1e3*l.MeanDelay, 1e3*l.P99Delay, l.Lost,
		1e3*fifoC.MeanDelay, 1e3*c.MeanDelay, r.Queues[0].Utilisation, r.Queues[1].Utilisation, stats.Group(captured), shellWord(path))
}
