// Package demo shows real workers at work on virtual ports.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/frame"
	"pcnd/internal/base/packet"
	"pcnd/internal/base/stats"
	"pcnd/internal/dpdk/driver"
)

// Options says how to run a demo.
type Options struct {
	Duration time.Duration
	Capture  string // a file that does not exist yet; empty means a new temporary one
	Out      io.Writer
	Live     bool // Out is a terminal, so a row can be redrawn as it fills
	Colour   bool
	Version  string
	Log      zerolog.Logger
}

// rows is the length of a demo's table.
const rows = 15

// script is a demo with voice calls.
type script interface {
	intro(v *view)
	// begin comes before each row.
	begin(v *view, index int) error
	// calls returns those that send in the next interval.
	calls(r *row) []int
	// deliver is given each frame that has crossed the metered link.
	deliver(frame []byte) error
	// action is the last column: what the edge does.
	action(r *row) string
	summary(v *view)
}

// player is the state of one run.
type player struct {
	script         script
	in, metered    *driver.RingPort
	generator      *generator
	capture        *capture.Writer
	view           *view
	start          time.Time
	paused         time.Duration // by stalls of the machine
	sent, received uint64
}

// rowLength is whole packet intervals, so that each row offers exactly its calls' rate.
func rowLength(o Options) time.Duration { return max(o.Duration/rows, interval).Round(interval) }

// run plays the script that build sets up. If ctx ends first it stops early, with a valid capture.
func run(ctx context.Context, o Options, build func(*network, *player)) (err error) {
	file, err := createCapture(o.Capture)
	if err != nil {
		return err
	}
	p := player{capture: capture.NewWriter(file, capture.IsNg(file.Name())), view: &view{Options: o}, generator: newGenerator()}
	n := newNetwork(o.Log)
	defer func() { err = errors.Join(err, n.close()) }()
	if build(n, &p); n.err != nil {
		return errors.Join(n.err, discard(file))
	}

	stop := n.servePage(p.view)
	defer stop()
	p.script.intro(p.view)
	if err := errors.Join(p.play(ctx, rowLength(o)), p.capture.Flush(), file.Close()); err != nil {
		return err
	}
	if p.paused > o.Duration/20 {
		p.view.printf("\nThis machine was busy: the calls stood still for %.1f s, left out of the table.\n", p.paused.Seconds())
	}
	p.script.summary(p.view)
	p.view.printf(`
%s packets went in and %s came out. To see them:

  wireshark -r %s -Y 'ip.dsfield.ecn == 3'

That display filter shows ETM; 1 is ThM and 2 is NM.
`, stats.Group(p.sent), stats.Group(p.received), shellWord(file.Name()))
	return p.view.err
}

func (p *player) play(ctx context.Context, length time.Duration) error {
	p.start = time.Now()
	for i := 0; i < rows && ctx.Err() == nil && p.view.err == nil; i++ {
		if err := p.script.begin(p.view, i); err != nil {
			return err
		}
		if err := p.step(ctx, &row{index: i, end: time.Duration(i) * length}, length); err != nil {
			return err
		}
	}
	return nil
}

func (p *player) step(ctx context.Context, r *row, length time.Duration) error {
	for r.length < length && ctx.Err() == nil {
		calls := p.script.calls(r)
		r.calls = len(calls)
		for _, f := range p.generator.next(calls) {
			p.sleepUntil(r.end + f.at)
			if err := send(p.in, f.frame); err != nil {
				return err
			}
			p.sent++
			r.offeredBytes += len(f.frame)
			if err := p.collect(r); err != nil {
				return err
			}
		}
		if err := p.drain(r); err != nil {
			return err
		}
		r.end, r.length = r.end+interval, r.length+interval
		if r.length%(5*interval) == 0 {
			p.view.progress(p.view.format(r, p.script.action(r)))
		}
	}
	if r.length > 0 {
		p.view.finish(p.view.format(r, p.script.action(r)))
	}
	return nil
}

// sleepUntil waits for a time in the script. After a stall of the machine the
// script goes on from where it was, as catching up would send a burst that no call sends.
func (p *player) sleepUntil(at time.Duration) {
	due := p.start.Add(p.paused + at)
	time.Sleep(time.Until(due))
	p.paused += max(0, time.Since(due)-interval)
}

// drain waits for the packets under way, so that they count in their own row
// and cannot pile up behind a stalled worker.
func (p *player) drain(r *row) error {
	for deadline := time.Now().Add(30 * time.Second); p.received < p.sent; {
		if time.Now().After(deadline) {
			return fmt.Errorf("%d packets did not come out", p.sent-p.received)
		}
		time.Sleep(100 * time.Microsecond)
		if err := p.collect(r); err != nil {
			return err
		}
	}
	return nil
}

// collect reads the marks of the packets that have crossed the metered link, and captures them.
func (p *player) collect(r *row) (err error) {
	p.metered.Receive(func(data []byte) {
		parsed, parseErr := packet.Parse(data)
		p.received++
		r.byECN[parsed.TOS&3]++
		err = errors.Join(err, parseErr, p.capture.Write(frame.Frame{Time: time.Now().UnixNano(), Data: data}), p.script.deliver(data))
	})
	return err
}
