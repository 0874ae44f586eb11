package dataplane

// #include "lcore/lcore.h"
import "C"

import (
	"context"
	"fmt"

	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/devargs"
	"pcnd/internal/dpdk/driver"
	"pcnd/internal/dpdk/host"
)

// txRingMbufs is room in a port's pool for its packets that wait in one transmit queue.
const txRingMbufs = 1024

// startEAL returns the workers' CPUs.
func (n *Node) startEAL(cfg *config.Config) ([]int, error) {
	cpus := cfg.DPDK.Workers
	if len(cpus) == 0 {
		cpus = host.DefaultWorkers()
	}
	options := dpdk.Options{Hugepages: cfg.DPDK.Hugepages, WorkerCPUs: cpus, EALArgs: cfg.DPDK.EALArgs, Log: n.engine.log}
	for _, p := range cfg.Ports {
		options.Devices = append(options.Devices, p.Device)
	}
	return cpus, dpdk.Init(options)
}

// txRings counts the transmit queues of one worker that a pool must be able to fill. Any NIC's
// may be among them, as its driver keeps sent mbufs until it is given more.
func txRings(cfg *config.Config) int {
	nics := 0
	for _, p := range cfg.Ports {
		nics += len(devargs.NICs(p.Device))
	}
	return max(nics, min(len(cfg.Ports)-1, 4))
}

func (n *Node) openPorts(cfg *config.Config) error {
	for _, p := range cfg.Ports {
		port, err := driver.Open(driver.Options{
			Device:     p.Device,
			Workers:    len(n.cpus),
			RxQueues:   p.Queues,
			MTU:        p.MTU,
			MAC:        p.MAC,
			ExtraMbufs: slowRing + queuedMbufs(cfg) + txRings(cfg)*len(n.cpus)*txRingMbufs,
			Socket:     dpdk.SocketOf(n.cpus[0]),
		})
		if err != nil {
			return fmt.Errorf("port %q: %w", p.Name, err)
		}
		n.ports = append(n.ports, port)
		n.engine.devices = append(n.engine.devices, device{port.MAC, port.MTU})
		n.engine.log.Info().Str("port", p.Name).Str("driver", port.Driver).
			Int("rx_queues", port.RxQueues).Int("tx_queues", port.TxQueues).Bool("tx_chains", port.Chains).Msg("port open")
		for _, warning := range port.Warnings {
			n.engine.log.Warn().Str("port", p.Name).Msg(warning)
		}
	}
	return nil
}

// tendPorts keeps the devices in service until the node stops.
func (n *Node) tendPorts(cfg *config.Config) {
	ctx, cancel := context.WithCancel(context.Background())
	n.background.Go(func() { <-n.stopping; cancel() })
	for i, port := range n.ports {
		log := n.engine.log.With().Str("port", cfg.Ports[i].Name).Logger()
		n.background.Go(func() { port.Supervise(ctx, gate{&n.engine, C.uint(i)}, log) })
	}
}

// assignQueues deals the receive queues out to the workers in turn, and gives
// each worker a transmit queue of every port, under a lock where they are too few.
func (n *Node) assignQueues() (err error) {
	workers := n.engine.workers
	if n.txLocks, err = dpdk.Alloc[C.struct_tx_lock](len(n.ports)*len(workers), dpdk.AnySocket); err != nil {
		return err
	}
	turn := 0
	for i, port := range n.ports {
		for queue := range port.RxQueues {
			l := workers[turn%len(workers)]
			if l.source_count == C.SOURCES_MAX {
				return fmt.Errorf("a worker polls at most %d queues; lower ports[].queues or add workers", C.SOURCES_MAX)
			}
			l.sources[l.source_count] = C.struct_source{device: C.uint16_t(port.ID), queue: C.uint16_t(queue), port: C.uint8_t(i)}
			l.source_count++
			l.burst = C.uint(port.Burst(int(l.burst)))
			turn++
		}
		for w, l := range workers {
			queue := w % port.TxQueues
			l.worker.exits[i] = C.struct_exit{device: C.uint16_t(port.ID), queue: C.uint16_t(queue)}
			if port.LACP {
				l.lacp |= 1 << i
			}
			if port.TxQueues < len(workers) {
				l.worker.exits[i].shared = &n.txLocks[i*len(workers)+queue]
			}
		}
	}
	return nil
}
