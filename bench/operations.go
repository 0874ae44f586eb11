package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"runtime/debug"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"pcnd/dataplane"
	"pcnd/internal/base/packet"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
	"pcnd/internal/fastpath/route"
)

const (
	batchSize = 1000
	// One route in so many carries traffic, to the first exit. All others lead to the second, and change.
	busyEvery  = 97
	busyRoutes = mostRoutes/busyEvery + 1
)

// changing is a node in this process, as the shipped binary has no command that changes one entry.
type changing struct {
	*dataplane.Node
	*table
	random *rand.Rand
	rounds int
	err    error // the first
}

// operations prints the cost of adding, replacing and deleting entries under a worker that forwards.
func (r *rig) operations() (err error) {
	c := changing{random: rand.New(rand.NewPCG(5, 6)), rounds: r.rounds, table: newTable(
		fmt.Sprintf("Table operations, in a random order and in batches of %d, while a worker forwards by %d of the routes.", batchSize, busyRoutes),
		"what", "measured", "target")}
	if c.Node, err = r.openNode(); err != nil {
		return err
	}
	c.latency("a small table", route.Add, route.Replace, route.Delete)
	c.applyToAll(route.Add, "adding")
	c.applyToAll(route.Replace, "replacing")
	c.memory()
	c.latency("the full table", route.Delete, route.Add, route.Replace)
	c.forwarding("1,000 single changes a second", 1, 1000)
	c.forwarding("200,000 changes a second", batchSize, 200_000)
	c.applyToAll(route.Delete, "deleting")
	c.Stop()
	s := c.Stats()
	wrong := s.Ports["out2"].PCN // the port also sends the node's own ARP
	astray := wrong.NM.Packets + wrong.ThM.Packets + wrong.ETM.Packets + uint64(s.Unaccounted())
	for _, n := range s.Drops {
		astray += n
	}
	c.add("packets lost or misrouted", fmt.Sprintf("%d of %s", astray, stats.Group(s.Ports["in"].RxPackets)), verdict(0, astray == 0))
	return errors.Join(c.err, c.Close(), c.print())
}

// openNode starts with only the busy routes, which are in the file.
func (r *rig) openNode() (*dataplane.Node, error) {
	exits := fourPaths[:2]
	run := trial{near: 20e6, workload: workload{
		name: "operations", routed: exits, frames: busyRoutes, grows: 4,
		frame: spread(busyRoutes, busyRoutes, func(i int) packet.Packet {
			p := voice(i)
			if p.Dst = scattered(i*busyEvery, mostRoutes).Addr().Next(); p.Dst.Is6() {
				p.Src, p.Size = voice6(i).Src, 0
			}
			return p
		}),
		config: classes + neighbours(exits) + list("routes", busyRoutes, func(i int) string {
			return fmt.Sprintf("prefix: %q, push: [%d], via: 10.1.0.2", scattered(i*busyEvery, mostRoutes), 16+i%1000)
		}),
	}}
	var err error
	if run.ports, err = r.portsFor(run.workload); err != nil {
		return nil, err
	}
	path, err := r.writeConfig(&run)
	if err != nil {
		return nil, err
	}
	cfg, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	// The peak from here on is the node's, and not that of the sections before.
	debug.FreeOSMemory()
	if err := os.WriteFile("/proc/self/clear_refs", []byte("5"), 0); err != nil {
		return nil, err
	}
	return dataplane.Open(cfg, zerolog.Nop())
}

// change makes one to a route, or from mostRoutes on to a label. Those to a busy route lie hidden beneath the file's.
func (c *changing) change(op route.Op, entry int) route.Change {
	hop := config.NextHop{Port: 2, Via: netip.AddrFrom4([4]byte{10, 2, 0, 2})}
	if label := entry - mostRoutes; label >= 0 {
		return route.Change{Op: op, Label: &config.Label{In: uint32(16 + label), Swap: []uint32{16 + c.random.Uint32N(1e6)}, NextHop: hop}}
	}
	return route.Change{Op: op, Route: &config.Route{Prefix: scattered(entry, mostRoutes), Push: []uint32{16 + c.random.Uint32N(1000)}, NextHop: hop}}
}

// apply returns how long the node took.
func (c *changing) apply(op route.Op, entries ...int) time.Duration {
	changes := make([]route.Change, len(entries))
	for i, entry := range entries {
		changes[i] = c.change(op, entry)
	}
	began := time.Now()
	if c.err == nil {
		c.err = c.ChangeRoutes(changes...)
	}
	return time.Since(began)
}

func (c *changing) applyToAll(op route.Op, verb string) {
	const target = 200_000
	var took time.Duration
	for batch := range slices.Chunk(c.random.Perm(mostRoutes+mostLabels), batchSize) {
		took += c.apply(op, batch...)
	}
	rate := (mostRoutes + mostLabels) / took.Seconds()
	c.add(verb+" a million routes and 100,000 labels", stats.Group(uint64(rate/1000)*1000)+" a second", verdict(stats.Group(target), rate >= target))
}

func (c *changing) memory() {
	peak, err := megabytes(os.Getpid(), "VmHWM")
	c.err = errors.Join(c.err, err)
	c.add("peak memory of the process so far", fmt.Sprintf("%.0f MB", peak), verdict(memoryLimit, peak <= memoryLimit))
}

// latency times single changes, each of which is in force when it returns.
func (c *changing) latency(table string, ops ...route.Op) {
	const target = 5
	var ms []float64
	for range 1000 {
		entry := c.random.IntN(mostRoutes + mostLabels)
		for _, op := range ops {
			ms = append(ms, 1000*c.apply(op, entry).Seconds())
		}
	}
	slices.Sort(ms)
	worst := ms[len(ms)-1]
	c.add("one change in "+table+": median, 99th percentile, worst of 3,000",
		fmt.Sprintf("%.2f, %.2f, %.2f ms", ms[len(ms)/2], ms[len(ms)*99/100], worst), verdict(target, worst <= target))
}

// forwarding holds the rate during changes against the rate just before.
func (c *changing) forwarding(name string, batch, perSecond int) {
	entries := make([]int, batch)
	rate := func(busy bool) float64 {
		before := c.Stats()
		for start, done := time.Now(), 0; busy && time.Since(start) < window; done += batch {
			time.Sleep(time.Until(start.Add(time.Second * time.Duration(done) / time.Duration(perSecond))))
			for i := range entries {
				entries[i] = c.random.IntN(mostRoutes + mostLabels)
			}
			c.apply(route.Replace, entries...)
		}
		if !busy {
			time.Sleep(window)
		}
		return sentPerSecond(before, c.Stats())
	}
	var ratios series
	for range 4 * c.rounds {
		quiet := rate(false)
		ratios = append(ratios, rate(true)/quiet)
	}
	c.add("forwarding during "+name, ratios.String(), ratios.against(0.95))
}
