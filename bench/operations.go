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
	batchSize      = 1000
	changesASecond = 200_000 // the target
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
	c.latency("one change in a small table", c.anyEntry, route.Add, route.Replace, route.Delete)
	c.applyToAll(route.Add, "adding")
	c.applyToAll(route.Replace, "replacing")
	c.memory()
	c.latency("one change in the full table", c.anyEntry, route.Delete, route.Add, route.Replace)
	c.latency("the same for a /0 to /16, to a new next hop", c.shortPrefix, route.Add, route.Replace, route.Delete)
	c.forwarding("single changes", 1, 1000)
	c.forwarding("batches", batchSize, changesASecond)
	c.applyToAll(route.Delete, "deleting")
	c.Stop()
	s := c.Stats()
	wrong := s.Ports["out2"].PCN // the port also sends the node's own ARP
	astray := wrong.NM.Packets + wrong.ThM.Packets + wrong.ETM.Packets + uint64(s.Unaccounted())
	for _, n := range s.Drops {
		astray += n
	}
	c.add("packets lost or misrouted", fmt.Sprintf("%d of %s", astray, stats.Group(s.Ports["in"].RxPackets)), verdict(0, astray == 0))
	if err := errors.Join(c.err, c.Close()); err != nil {
		return err
	}
	return c.print()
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

func onSecondExit(last int) config.NextHop {
	return config.NextHop{Port: 2, Via: netip.AddrFrom4([4]byte{10, 2, 0, byte(last)})}
}

// entry is a route, or from mostRoutes on a label. One route in three has four paths. The file's hide those that are busy.
func (c *changing) entry(n int) route.Change {
	if label := n - mostRoutes; label >= 0 {
		return route.Change{Label: &config.Label{In: uint32(16 + label), Swap: []uint32{16 + c.random.Uint32N(1e6)}, NextHop: onSecondExit(2)}}
	}
	r := &config.Route{Prefix: scattered(n, mostRoutes), Push: []uint32{16 + c.random.Uint32N(1000)}, NextHop: onSecondExit(2)}
	for path := 0; path < 4 && n%3 == 0; path++ {
		r.Paths = append(r.Paths, config.Path{Labels: r.Push, NextHop: onSecondExit(2 + path), Weight: 1})
	}
	return route.Change{Route: r}
}

func (c *changing) anyEntry() route.Change { return c.entry(c.random.IntN(mostRoutes + mostLabels)) }

// shortPrefix costs most, as it is written all over the root of the table.
func (c *changing) shortPrefix() route.Change {
	prefix := netip.PrefixFrom(subnet(c.random.IntN(1<<22)), c.random.IntN(17)).Masked()
	return route.Change{Route: &config.Route{Prefix: prefix, NextHop: onSecondExit(10 + c.random.IntN(200))}}
}

// apply returns how long the node took.
func (c *changing) apply(op route.Op, changes ...route.Change) time.Duration {
	for i := range changes {
		changes[i].Op = op
	}
	began := time.Now()
	if c.err == nil {
		c.err = c.ChangeRoutes(changes...)
	}
	return time.Since(began)
}

func (c *changing) applyToAll(op route.Op, verb string) {
	var took time.Duration
	for entries := range slices.Chunk(c.random.Perm(mostRoutes+mostLabels), batchSize) {
		changes := make([]route.Change, len(entries))
		for i, n := range entries {
			changes[i] = c.entry(n)
		}
		took += c.apply(op, changes...)
	}
	rate := (mostRoutes + mostLabels) / took.Seconds()
	c.add(verb+" a million routes and 100,000 labels", stats.Group(uint64(rate/1000)*1000)+" a second", verdict(stats.Group(changesASecond), rate >= changesASecond))
}

func (c *changing) memory() {
	peak, err := megabytes(os.Getpid(), "VmHWM")
	c.err = errors.Join(c.err, err)
	c.add("peak memory of the process so far", fmt.Sprintf("%.0f MB", peak), verdict(memoryLimit, peak <= memoryLimit))
}

// latency times single changes, each of which is in force when it returns.
func (c *changing) latency(name string, choose func() route.Change, ops ...route.Op) {
	var ms series
	for range 1000 {
		change := choose()
		for _, op := range ops {
			ms = append(ms, 1000*c.apply(op, change).Seconds())
		}
	}
	c.addTimes(name, ms, 5)
}

// forwarding holds the rate during a number of changes against the rate just before.
func (c *changing) forwarding(name string, batch, perSecond int) {
	const target = 0.95
	changes := make([]route.Change, batch)
	var ratios, paces series
	for range 4 * c.rounds {
		before := c.Stats()
		time.Sleep(window)
		between, start, done := c.Stats(), time.Now(), 0
		for ; time.Since(start) < window; done += batch {
			for i := range changes {
				changes[i] = c.anyEntry()
			}
			c.apply(route.Replace, changes...)
			time.Sleep(time.Until(start.Add(time.Second * time.Duration(done+batch) / time.Duration(perSecond))))
		}
		paces = append(paces, float64(done)/time.Since(start).Seconds())
		ratios = append(ratios, sentPerSecond(between, c.Stats())/sentPerSecond(before, between))
	}
	c.add(fmt.Sprintf("forwarding during %s, %s a second", name, stats.Group(uint64(paces.median()))), ratios.String(),
		verdict(fmt.Sprint(target), ratios.median() >= target && paces.median() >= 0.98*float64(perSecond)))
}
