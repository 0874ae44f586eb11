// Package replay runs captures through a node on their own timestamps.
package replay

import (
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
)

// ErrInterrupted ends a replay that was stopped early. Its outputs are valid.
var ErrInterrupted = errors.New("interrupted: the outputs hold only the packets replayed so far")

// Node is the pipeline, as offline.Node offers it.
type Node interface {
	Process(in []frame.Frame, emit func(frame.Frame) error) error
	Drain(emit func(frame.Frame) error) error
	Stats() stats.Node
}

// Binding joins a port to a capture file, or with "-" to a standard stream.
type Binding struct {
	Port int // index into Job.Ports
	Path string
}

// Job describes one replay.
type Job struct {
	Ports    []string // the configuration's port names
	In, Out  []Binding
	Config   string // the configuration file, which no output may replace
	Stats    string // where the counters go; may be empty
	Progress bool   // draw a bar on Stderr if the replay takes long
	Log      zerolog.Logger

	Stdin, Stdout, Stderr *os.File
}

// A batch stays in the CPU's cache between the reader and the node.
const (
	batchFrames = 1024
	batchBytes  = 128 << 10
)

// run is the state of one replay. One goroutine owns it.
type run struct {
	*Job
	node     Node
	inputs   []*input
	outputs  outputs
	progress progress

	batch []frame.Frame
	arena []byte // holds the batch's data

	latest      int64 // the highest timestamp so far
	steppedBack uint64
}

// Run replays a job that passed Check through node, and prints a summary. When
// ctx ends it finishes the outputs and returns ErrInterrupted. After any other
// error in reading, replaying or writing packets, existing files are as they were.
func (j *Job) Run(ctx context.Context, node Node) error {
	r := &run{
		Job:   j,
		node:  node,
		batch: make([]frame.Frame, 0, batchFrames),
		arena: make([]byte, 0, batchBytes+frame.MaxLen),
	}
	defer r.release()
	if err := r.open(ctx); err != nil {
		if errors.Is(err, ErrInterrupted) {
			return errors.New("interrupted before the first packet; no file was written")
		}
		return err
	}

	ended := r.feed()
	r.progress.erase()
	if ended != nil && !errors.Is(ended, ErrInterrupted) {
		return ended
	}
	if err := r.process(); err != nil {
		return err
	}
	if err := node.Drain(r.outputs.emit); err != nil {
		return err
	}
	counters := node.Stats()
	if err := r.outputs.commit(counters); err != nil {
		return err
	}
	r.warn()
	return errors.Join(r.summarise(counters), ended)
}

func (r *run) open(ctx context.Context) error {
	for _, b := range r.In {
		in := &input{Binding: b, ctx: ctx}
		r.inputs = append(r.inputs, in)
		if err := in.open(r.Stdin); err != nil {
			return err
		}
	}
	if err := r.outputs.open(ctx, r.Job); err != nil {
		return err
	}
	for _, in := range r.inputs {
		in.idle = r.flush
	}
	if r.Progress {
		r.progress = progress{w: r.Stderr, inputs: r.inputs, began: time.Now()}
	}
	return nil
}

func (r *run) release() {
	for _, in := range r.inputs {
		in.close()
	}
	r.outputs.release()
}

// feed merges the inputs by time. On a tie the one named first goes first.
func (r *run) feed() error {
	var live []*input
	for _, in := range r.inputs {
		if err := in.advance(); err == nil {
			live = append(live, in)
		} else if !errors.Is(err, io.EOF) {
			return err
		}
	}
	for len(live) > 0 {
		first := 0
		for i := 1; i < len(live); i++ {
			if live[i].head.Time < live[first].head.Time {
				first = i
			}
		}
		if err := r.add(live[first].head); err != nil {
			return err
		}
		if err := live[first].advance(); errors.Is(err, io.EOF) {
			live = slices.Delete(live, first, first+1)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// add copies a frame into the batch, and hands a full batch to the node.
func (r *run) add(f frame.Frame) error {
	if f.Time < r.latest {
		r.steppedBack++
	} else {
		r.latest = f.Time
	}
	start := len(r.arena)
	r.arena = append(r.arena, f.Data...)
	f.Data = r.arena[start:len(r.arena):len(r.arena)]
	r.batch = append(r.batch, f)
	if len(r.batch) < batchFrames && len(r.arena) < batchBytes {
		return nil
	}
	return r.process()
}

func (r *run) process() error {
	if len(r.batch) == 0 {
		return nil
	}
	err := r.node.Process(r.batch, r.outputs.emit)
	r.batch, r.arena = r.batch[:0], r.arena[:0]
	r.progress.update()
	return err
}

// flush runs while a pipe is silent, so that a live capture flows through.
func (r *run) flush() error {
	if err := r.process(); err != nil {
		return err
	}
	return r.outputs.flush()
}
