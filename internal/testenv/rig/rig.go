// Package rig runs an offline node for a test: YAML and frames in, frames and counters out.
package rig

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/frame"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/offline"
	"pcnd/internal/fastpath/worker"
	"pcnd/internal/testenv"
)

// Rig is a node that lasts as long as its test. After every run it checks that
// each packet is accounted for and that no mbuf has leaked.
type Rig struct {
	Node   *offline.Node
	Config *config.Config
	Now    int64 // the time at which Send's frames arrive, in nanoseconds

	t   testing.TB
	log bytes.Buffer
}

// New opens a node. Its ports need no devices.
func New(t testing.TB, yaml string) *Rig {
	t.Helper()
	r := &Rig{t: t, Config: parse(t, yaml)}
	node, err := offline.Open(r.Config, zerolog.New(zerolog.SyncWriter(&r.log)))
	testenv.Must(t, err)
	r.Node = node
	t.Cleanup(func() { testenv.Must(t, node.Close()) })
	return r
}

func parse(t testing.TB, yaml string) *config.Config {
	t.Helper()
	cfg, err := config.Parse("rig.yaml", []byte(yaml))
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, yaml)
	}
	return cfg
}

// Wire returns the ports west and east, wired together. east is that port's further keys.
func Wire(east string) string {
	return "ports: [{name: west, wire: east}, {name: east, " + east + "}]\n"
}

// Router is like Wire, with the next hop 10.1.0.2 to the east. Frames leave with the MACs that [IPv4] sets.
func Router(east string) string {
	return `neighbours: [{address: 10.1.0.2, mac: "02:00:00:00:00:02"}]
ports: [{name: west, addresses: 10.0.0.1/24}, {name: east, addresses: 10.1.0.1/24, mac: "02:00:00:00:00:01", ` + east + "}]\n"
}

// EachSIMD runs a subtest for every variant that the CPU has. It passes a line to
// add to the config, which chooses the variant and the longest burst.
func EachSIMD(t *testing.T, test func(t *testing.T, dpdk string)) {
	t.Helper()
	for _, simd := range worker.SIMD() {
		t.Run(simd, func(t *testing.T) { test(t, "dpdk: {burst: 64, simd: "+simd+"}\n") })
	}
}

// Apply replaces the config. Counters and buckets carry on.
func (r *Rig) Apply(yaml string) {
	r.t.Helper()
	r.Config = parse(r.t, yaml)
	testenv.Must(r.t, r.Node.Apply(r.Config))
}

// Run forwards frames and returns copies of those that leave.
func (r *Rig) Run(in ...frame.Frame) []frame.Frame {
	r.t.Helper()
	var out []frame.Frame
	r.check(r.Node.Process(in, copyTo(&out)))
	return out
}

// Send runs frames that reach the first port together, at Now.
func (r *Rig) Send(data ...[]byte) []frame.Frame {
	r.t.Helper()
	in := make([]frame.Frame, len(data))
	for i, d := range data {
		in[i] = frame.Frame{Time: r.Now, Data: d}
	}
	return r.Run(in...)
}

// SendCopies is Send for n copies of one frame.
func (r *Rig) SendCopies(n int, data []byte) []frame.Frame {
	r.t.Helper()
	return r.Send(slices.Repeat([][]byte{data}, n)...)
}

// Cross sends one frame and returns what it becomes, or nil if nothing leaves.
func (r *Rig) Cross(data []byte) []byte {
	r.t.Helper()
	out := r.Send(data)
	if len(out) == 0 {
		return nil
	}
	if len(out) > 1 {
		r.t.Fatalf("one frame became %d", len(out))
	}
	return out[0].Data
}

// Drain returns the frames that the node still holds, and makes it log its alarms.
func (r *Rig) Drain() []frame.Frame {
	r.t.Helper()
	var out []frame.Frame
	r.check(r.Node.Drain(copyTo(&out)))
	return out
}

// Advance moves Now on and runs the timers on the way. It returns the frames that they release.
func (r *Rig) Advance(d time.Duration) []frame.Frame {
	r.t.Helper()
	var out []frame.Frame
	testenv.Must(r.t, r.Node.Advance(r.Now, copyTo(&out))) // starts the clock, if no frame has
	r.Now += int64(d)
	r.check(r.Node.Advance(r.Now, copyTo(&out)))
	return out
}

// Admission returns the decision point.
func (r *Rig) Admission() *admission.Controller { return r.Node.Admission() }

// Time is Now as the decision point sees it, if the clock started at 0.
func (r *Rig) Time() time.Time { return time.Unix(0, r.Now) }

// OnReport passes the egress's reports to send.
func (r *Rig) OnReport(send func(admission.Report)) {
	r.Node.OnReport(func(_ string, report admission.Report, _ func()) { send(report) })
}

// Stats reads the counters.
func (r *Rig) Stats() stats.Node { return r.Node.Stats() }

// Log returns what the node has logged, a JSON object a line.
func (r *Rig) Log() string { return r.log.String() }

func copyTo(out *[]frame.Frame) func(frame.Frame) error {
	return func(f frame.Frame) error {
		f.Data = append([]byte{}, f.Data...)
		*out = append(*out, f)
		return nil
	}
}

func (r *Rig) check(err error) {
	r.t.Helper()
	testenv.Must(r.t, err)
	s := r.Stats()
	if n := s.Unaccounted(); n != 0 {
		r.t.Fatalf("%d packets are unaccounted for: %+v", n, s)
	}
	if s.Queued == 0 && s.Memory.MbufsInUse != 0 {
		r.t.Fatalf("%d mbufs leaked", s.Memory.MbufsInUse)
	}
}
