package main

import (
	"cmp"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/frame"
	"pcnd/internal/dpdk/host"
)

const burst = 32

//go:embed testdata/feed.c
var feedSource string

// rig is what the programs run on.
type rig struct {
	pcnd     string
	before   string // another build of it
	duration time.Duration
	rounds   int
	only     *regexp.Regexp
	chart    string
	simd     string
	keep     string // a directory

	dir          string
	mainCPU, cpu int // cpu forwards
}

// ports is the traffic of one run: the devices, and what their programs need to know.
type ports struct {
	devices []string // in and out, or one that is both
	env     []string
	frames  int
	meanLen float64 // of a frame
}

// chosen returns the workloads that -work selects.
func (r *rig) chosen() []workload {
	return slices.DeleteFunc(slices.Clone(workloads), func(w workload) bool { return !r.only.MatchString(w.name) })
}

func (r *rig) prepare() (cleanup func(), err error) {
	r.mainCPU, r.cpu = slices.Min(host.AllowedCPUs), slices.Max(host.AllowedCPUs)
	if r.keep != "" {
		if r.dir, err = filepath.Abs(r.keep); err != nil {
			return nil, err
		}
		return func() {}, os.MkdirAll(r.dir, 0o755)
	}
	r.dir, err = os.MkdirTemp("", "pcnd-bench")
	return func() { _ = os.RemoveAll(r.dir) }, err
}

func (r *rig) path(name string) string { return filepath.Join(r.dir, name) }

var notInFileNames = regexp.MustCompile(`[^a-zA-Z0-9]+`)

func (r *rig) fileOf(w workload, extension string) string {
	return r.path(notInFileNames.ReplaceAllString(w.name, "-") + extension)
}

// portsFor sets up a workload's traffic.
func (r *rig) portsFor(w workload) (ports, error) {
	if w.ring {
		return r.fed("net_ring0", "ring")
	}
	p := ports{
		devices: []string{"net_pcap0,rx_pcap=" + r.fileOf(w, ".pcap") + ",infinite_rx=1", "net_null1,no-rx=1"},
		frames:  cmp.Or(w.frames, 1024),
	}
	err := capture.WriteFile(r.fileOf(w, ".pcap"), p.frames, func(i int) frame.Frame {
		data := w.frame(i).Bytes()
		p.meanLen += float64(len(data)) / float64(p.frames)
		return frame.Frame{Data: data}
	})
	return p, err
}

// fed returns one port whose traffic comes from testdata/feed.c.
func (r *rig) fed(device, how string) (ports, error) {
	library, results := r.path("feed.so"), r.path("feed")
	if _, err := os.Stat(library); err != nil {
		flags, err := output(exec.Command("pkg-config", "--cflags", "--libs", "libdpdk"))
		if err != nil {
			return ports{}, err
		}
		cc := exec.Command("gcc", append(strings.Fields("-O2 -Wall -Wextra -D_GNU_SOURCE -shared -fPIC -xc - -xnone "+flags), "-o", library)...)
		cc.Stdin = strings.NewReader(feedSource)
		if _, err := output(cc); err != nil {
			return ports{}, err
		}
	}
	p := ports{devices: []string{device}, meanLen: frameLen, env: []string{"LD_PRELOAD=" + library, "BENCH_FEED=" + how + ":" + results}}
	return p, os.WriteFile(results, voice(0).Bytes(), 0o600)
}

func output(cmd *exec.Cmd) (string, error) {
	text, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd.Args[0], err, text)
	}
	return string(text), nil
}
