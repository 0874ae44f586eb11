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
	"pcnd/internal/dpdk"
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

// story is a demo with voice calls.
type story interface {
	intro(v *view)
	// begin comes before each row.
	begin(v *view, index int) error
	// calls returns those that send in the next interval.
	calls(r *row) []int
	// deliver is given each frame that has crossed the metered link.
	deliver(frame []byte) error
	format(v *view, r *row) string
	outro(v *view)
}

// show is the state of one run.
type show struct {
	story          story
	in, metered    *dpdk.RingPort
	voices         *voices
	capture        *capture.Writer
	view           *view
	start          time.Time
	paused         time.Duration // by stalls of the machine
	sent, received uint64
}

// rowLength is whole packet intervals, so that each row offers exactly its calls' rate.
func rowLength(o Options) time.Duration { return max(o.Duration/rows, interval).Round(interval) }

// tell plays the story that build sets up. If ctx ends first it stops early, with a valid capture.
func tell(ctx context.Context, o Options, build func(*network, *show)) (err error) {
	file, err := createCapture(o.Capture)
	if err != nil {
		return err
	}
	s := show{
		capture: capture.NewWriter(file, capture.IsNg(file.Name())),
		view:    &view{out: o.Out, live: o.Live, colour: o.Colour}, voices: newVoices(),
	}
	n := newNetwork(o.Log)
	defer func() { err = errors.Join(err, n.close()) }()
	if build(n, &s); n.err != nil {
		return errors.Join(n.err, discard(file))
	}

	stop := n.servePage(s.view, o.Version)
	defer stop()
	s.story.intro(s.view)
	if err := errors.Join(s.play(ctx, rowLength(o)), s.capture.Flush(), file.Close()); err != nil {
		return err
	}
	if s.paused > o.Duration/20 {
		s.view.stalled(s.paused)
	}
	s.story.outro(s.view)
	s.view.outro(s.sent, s.received, file.Name())
	return s.view.err
}

func (s *show) play(ctx context.Context, length time.Duration) error {
	s.start = time.Now()
	for i := 0; i < rows && ctx.Err() == nil && s.view.err == nil; i++ {
		if err := s.story.begin(s.view, i); err != nil {
			return err
		}
		if err := s.step(ctx, &row{index: i, end: time.Duration(i) * length}, length); err != nil {
			return err
		}
	}
	return nil
}

func (s *show) step(ctx context.Context, r *row, length time.Duration) error {
	for r.length < length && ctx.Err() == nil {
		calls := s.story.calls(r)
		r.calls = len(calls)
		for _, p := range s.voices.next(calls) {
			s.sleepUntil(r.end + p.at)
			if err := send(s.in, p.frame); err != nil {
				return err
			}
			s.sent++
			r.offeredBytes += len(p.frame)
			if err := s.collect(r); err != nil {
				return err
			}
		}
		if err := s.drain(r); err != nil {
			return err
		}
		r.end, r.length = r.end+interval, r.length+interval
		if r.length%(5*interval) == 0 {
			s.view.progress(s.story.format(s.view, r))
		}
	}
	if r.length > 0 {
		s.view.finish(s.story.format(s.view, r))
	}
	return nil
}

// sleepUntil waits for a time in the script. After a stall of the machine the
// script goes on from where it was, as catching up would send a burst that no call sends.
func (s *show) sleepUntil(at time.Duration) {
	due := s.start.Add(s.paused + at)
	time.Sleep(time.Until(due))
	s.paused += max(0, time.Since(due)-interval)
}

// drain waits for the packets under way, so that they count in their own row
// and cannot pile up behind a stalled worker.
func (s *show) drain(r *row) error {
	for deadline := time.Now().Add(30 * time.Second); s.received < s.sent; {
		if time.Now().After(deadline) {
			return fmt.Errorf("%d packets did not come out", s.sent-s.received)
		}
		time.Sleep(100 * time.Microsecond)
		if err := s.collect(r); err != nil {
			return err
		}
	}
	return nil
}

// collect reads the marks of the packets that have crossed the metered link, and captures them.
func (s *show) collect(r *row) (err error) {
	s.metered.Receive(func(data []byte) {
		p, parseErr := packet.Parse(data)
		s.received++
		r.byECN[p.TOS&3]++
		err = errors.Join(err, parseErr, s.capture.Write(frame.Frame{Time: time.Now().UnixNano(), Data: data}), s.story.deliver(data))
	})
	return err
}
