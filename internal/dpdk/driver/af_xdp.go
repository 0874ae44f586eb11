package driver

import "pcnd/internal/dpdk/host"

type afXDP struct{ generic }

// started warns of an interface's queues that have no socket: their frames go to the kernel.
func (x afXDP) started() error {
	name := x.device.Option("iface")
	if queues := host.Local.List(host.NetDir+name+"/queues", "rx-"); len(queues) > x.RxQueues {
		x.warn("%s receives on %d queues, but pcnd on %d of them; add queue_count=%[2]d to the device, or run "+
			"`ethtool -L %[1]s combined %[3]d`", name, len(queues), x.RxQueues)
	}
	return nil
}
