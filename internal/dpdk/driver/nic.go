package driver

// #include "quirks.h"
import "C"

import (
	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/host"
)

func hotplugPCI(d device) (dpdk.PortID, error) {
	if err := host.Local.CheckPCI(d.Name); err != nil {
		return 0, err
	}
	return d.hotplug("check that no other process has it and that its driver (librte-net-*) is installed")
}

// Burst returns how many frames to ask the port for, given how many are wanted. Vector drivers
// round a request down to a multiple of 4 or 8, and so never answer a smaller one.
func (p *Port) Burst(wanted int) int {
	const vector = 8
	if p.traits.has(software) {
		return wanted
	}
	return (wanted + vector - 1) / vector * vector
}

// addTxPadding makes every transmit queue pad short frames, and join chains unless the driver sends
// them. A NIC pads by itself, but Intel's take a frame of under 17 bytes for an attack and stop the queue.
func (p *Port) addTxPadding() error {
	fit := C.join_and_pad
	if p.Chains {
		fit = C.pad_runts
	} else if p.MTU > unchainedMTU {
		p.MTU = unchainedMTU
		p.warn("the driver cannot send chained buffers, so frames over %d bytes are too big; lower the port's mtu", p.MTU)
	}
	for q := range p.TxQueues {
		if err := p.keepCallback(p.ID.OnTx(q, fit, nil)); err != nil {
			return err
		}
	}
	return nil
}
