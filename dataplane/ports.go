package dataplane

import (
	"context"
	"fmt"

	"github.com/rs/zerolog"

	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/devargs"
	"pcnd/internal/dpdk/driver"
	"pcnd/internal/dpdk/host"
	"pcnd/internal/fastpath/queue"
	"pcnd/internal/fastpath/tables"
	"pcnd/internal/fastpath/worker"
)

// txRingMbufs is room in a port's pool for its packets that wait in one transmit queue.
const txRingMbufs = 1024

// startEAL returns the workers' CPUs.
func startEAL(s config.DPDK, ports []config.Port, log zerolog.Logger) ([]int, error) {
	cpus := s.Workers
	if len(cpus) == 0 {
		cpus = host.DefaultWorkers()
	}
	options := dpdk.Options{Hugepages: s.Hugepages, WorkerCPUs: cpus, EALArgs: s.EALArgs, Log: log}
	for _, p := range ports {
		options.Devices = append(options.Devices, p.Device)
	}
	return cpus, dpdk.Init(options)
}

// txRings counts the transmit queues of one worker that a pool must be able to fill. Any NIC's
// may be among them, as its driver keeps sent mbufs until it is given more.
func txRings(ports []config.Port) int {
	nics := 0
	for _, p := range ports {
		nics += len(devargs.NICs(p.Device))
	}
	return max(nics, min(len(ports)-1, 4))
}

func (n *Node) openPorts(ports []config.Port, pcn config.PCN, cpus []int, log zerolog.Logger) (devices []tables.Device, err error) {
	for _, p := range ports {
		port, err := driver.Open(driver.Options{
			Device:     p.Device,
			Workers:    len(cpus),
			RxQueues:   p.Queues,
			MTU:        p.MTU,
			MAC:        p.MAC,
			ExtraMbufs: worker.SlowRing + queue.Mbufs(ports, pcn) + txRings(ports)*len(cpus)*txRingMbufs,
			Socket:     dpdk.SocketOf(cpus[0]),
		})
		if err != nil {
			return nil, fmt.Errorf("port %q: %w", p.Name, err)
		}
		n.ports = append(n.ports, port)
		devices = append(devices, tables.Device{MAC: port.MAC, MTU: port.MTU})
		log.Info().Str("port", p.Name).Str("driver", port.Driver).
			Int("rx_queues", port.RxQueues).Int("tx_queues", port.TxQueues).Bool("tx_chains", port.Chains).Msg("port open")
		for _, warning := range port.Warnings {
			log.Warn().Str("port", p.Name).Msg(warning)
		}
	}
	return devices, nil
}

// supervisePorts keeps the devices in service until ctx ends.
func (n *Node) supervisePorts(ctx context.Context) {
	e := n.engine
	for i, port := range n.ports {
		log := e.Log.With().Str("port", e.PortNames[i]).Logger()
		n.background.Go(func() { port.Supervise(ctx, n.links.Watch(i, worker.OnPort{Group: e.Workers, Port: i}), log) })
	}
}
