package replay

import (
	"context"
	"encoding/json"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
)

// output is one --out capture.
type output struct {
	*destination
	writer *capture.Writer
}

// outputs takes what leaves the node.
type outputs struct {
	byPort [][]output
	sent   []uint64 // packets, by port
	stats  *destination
	all    []*destination
}

func (o *outputs) open(ctx context.Context, j *Job) (err error) {
	o.byPort, o.sent = make([][]output, len(j.Ports)), make([]uint64, len(j.Ports))
	open := func(path string) (*destination, error) {
		d, err := openDestination(ctx, path, j.Stdout, j.Stderr)
		o.all = append(o.all, d)
		return d, err
	}
	for _, b := range j.Out {
		d, err := open(b.Path)
		if err != nil {
			return err
		}
		o.byPort[b.Port] = append(o.byPort[b.Port], output{d, capture.NewWriter(d.file, capture.IsNg(b.Path))})
	}
	if j.Stats != "" {
		o.stats, err = open(j.Stats)
	}
	return err
}

func (o *outputs) emit(f frame.Frame) error {
	o.sent[f.Port]++
	for _, out := range o.byPort[f.Port] {
		if err := out.writer.Write(f); err != nil {
			return out.wrapError(err)
		}
	}
	return nil
}

func (o *outputs) flush() error {
	for _, outs := range o.byPort {
		for _, out := range outs {
			if err := out.writer.Flush(); err != nil {
				return out.wrapError(err)
			}
		}
	}
	return nil
}

// commit completes every file before it lets any replace an older one.
func (o *outputs) commit(counters stats.Node) error {
	if err := o.flush(); err != nil {
		return err
	}
	if err := o.writeStats(counters); err != nil {
		return o.stats.wrapError(err)
	}
	for _, d := range o.all {
		if err := d.close(); err != nil {
			return err
		}
	}
	for _, d := range o.all {
		if err := d.commit(); err != nil {
			return err
		}
	}
	return nil
}

func (o *outputs) writeStats(counters stats.Node) error {
	switch {
	case o.stats == nil:
		return nil
	case o.stats.target == "":
		// Opening a stream again by name would truncate a file that it appends to.
		return json.NewEncoder(o.stats.file).Encode(counters)
	default:
		return stats.WriteFile(o.stats.file.Name(), counters)
	}
}

func (o *outputs) release() {
	for _, d := range o.all {
		d.release()
	}
}
