// Package scenario reads and validates the input of pcnd sim.
package scenario

import (
	"cmp"
	"path/filepath"
	"slices"
	"time"

	"pcnd/internal/config"
	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Scenario is a validated input of pcnd sim.
type Scenario struct {
	Name        string
	Duration    time.Duration
	Warmup      time.Duration // left out of the admission figures
	Sample      time.Duration // the interval over which load is measured
	ReportDelay time.Duration
	Nodes       []*config.Config // Config.Node tells them apart
	Links       []Link
	Calls       []Calls
	Senders     []Sender
	Events      []Event // in order of time
	Warnings    []string
}

type scenarioSpec struct {
	schema.Located
	Scenario
	nodes   []nodeSpec
	links   []linkSpec
	calls   []callsSpec
	senders []senderSpec
	events  []eventSpec
}

const (
	maxTime    = 24 * time.Hour
	maxSamples = 1_000_000
)

var (
	instant = schema.Duration(0, maxTime)
	span    = schema.Duration(time.Millisecond, maxTime)
	delay   = schema.Duration(10*time.Microsecond, 10*time.Second)
	text    = config.FreeText(300, "")
)

var scenarioSchema = schema.Mapping(func(k *schema.Keys, s *scenarioSpec) {
	k.Optional("name", text.Into(&s.Name), "the title of the results")
	k.Required("duration", span.Into(&s.Duration), "the virtual time to run for, such as 60s")
	k.Default("warmup", instant.Into(&s.Warmup), "0s", "the time before admission is measured")
	k.Default("sample", span.Into(&s.Sample), "100ms", "the interval over which load is measured")
	k.Default("report_delay", delay.Into(&s.ReportDelay), "10ms", "the time that a report travels")
	k.Required("nodes", schema.ListOf(nodeSchema, 64).Into(&s.nodes), "the list of nodes, each with a name and a config")
	k.Optional("links", schema.ListOf(linkSchema, 0).Into(&s.links), "what joins their ports")
	k.Optional("calls", schema.ListOf(callsSchema, maxCallSources).Into(&s.calls), "the sources of calls")
	k.Optional("senders", schema.ListOf(senderSchema, maxSenders).Into(&s.senders), "the flows with congestion control")
	k.Optional("events", schema.ListOf(eventSchema, 10000).Into(&s.events), "what changes, and when")
})

// Load reads a scenario and its nodes' configs. PCND_ variables apply to neither,
// so that a run can be repeated anywhere. Any error is a *config.Error.
func Load(path string) (*Scenario, error) { return load(tree.ReadFile, path) }

type fileReader func(path string) ([]byte, error)

func load(files fileReader, path string) (*Scenario, error) {
	rep := &tree.Report{File: path}
	spec, err := read(files, rep, scenarioSchema)
	if err != nil {
		return nil, err
	}
	r := &resolver{Report: rep, files: files, spec: spec, s: &spec.Scenario}
	r.s.Name = cmp.Or(r.s.Name, filepath.Base(path))
	r.times()
	// The rest refers to the nodes and their ports.
	if r.nodes(); !slices.Contains(r.s.Nodes, nil) && len(r.s.Nodes) > 0 {
		r.links()
		r.calls()
		r.senders()
		r.events()
	}
	if err := r.Errors.Err(); err != nil {
		return nil, err
	}
	r.warnOfAbsentEgresses()
	r.s.Warnings = append(r.s.Warnings, r.Warnings.Lines("warnings")...)
	return r.s, nil
}

// read binds the file of r to a schema.
func read[T any](files fileReader, r *tree.Report, as schema.Reader[T]) (*T, error) {
	data, err := files(r.File)
	if err != nil {
		return nil, err
	}
	root, err := tree.Parse(r.File, data)
	if err != nil {
		return nil, err
	}
	return as.Read(r, root), r.Errors.Err()
}

type resolver struct {
	*tree.Report
	files fileReader
	spec  *scenarioSpec
	s     *Scenario

	looseLink bool // a link names no port, so another may wrongly seem to have none
}

func (r *resolver) times() {
	if r.s.Warmup >= r.s.Duration {
		r.Refuse(r.spec.At("warmup"), "leaves nothing of the duration to measure; shorten it")
	}
	if n := r.s.Duration / r.s.Sample; n < 1 || n > maxSamples {
		r.Refuse(r.spec.At("duration"), "is %d samples of %s; change duration or sample, to make from 1 to %d", n, r.s.Sample, maxSamples)
	}
}
