package guest

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// NIC is an emulated card, whose cable ends in a TAP device of the host.
type NIC struct {
	Model  string // QEMU's name: e1000, e1000e, vmxnet3 or virtio-net-pci
	Queues int    // of virtio; 0 is one

	// The guest sets these.
	Address string // on its PCI bus
	MAC     packet.MAC
	TAP     string
	host    *lab.Namespace
}

// create makes the TAP device, and returns QEMU's arguments.
func (n *NIC) create(host *lab.Namespace, index int, iommu bool) []string {
	const firstSlot = 8
	slot := firstSlot + index
	n.host, n.TAP, n.Address = host, fmt.Sprint("tap", index), fmt.Sprintf("0000:00:%02x.0", slot)
	n.MAC = packet.MAC{0x52, 0x54, 5: byte(slot)}
	add := []string{"tuntap", "add", "dev", n.TAP, "mode", "tap"}
	backend := fmt.Sprintf("tap,id=%s,ifname=%[1]s,script=no,downscript=no", n.TAP)
	device := fmt.Sprintf("%s,netdev=%s,addr=%#x,mac=%s,romfile=", n.Model, n.TAP, slot, net.HardwareAddr(n.MAC[:]))
	if n.Model == "virtio-net-pci" && iommu {
		device += ",disable-legacy=on,iommu_platform=on"
	}
	if n.Queues > 1 {
		add = append(add, "multi_queue")
		backend += fmt.Sprint(",queues=", n.Queues)
		device += fmt.Sprint(",mq=on,vectors=", 2*n.Queues+2)
	}
	host.Run("ip", add...)
	host.Run("ip", "link", "set", "dev", n.TAP, "mtu", "9000", "txqueuelen", "20000", "up")
	return []string{"-netdev", backend, "-device", device}
}

// Cable opens the host's end. Each Write is a frame for the guest, and each Read one from it.
func (n *NIC) Cable(t *testing.T) (cable *os.File) {
	t.Helper()
	testenv.Must(t, n.host.Do(func() error {
		iface, err := net.InterfaceByName(n.TAP)
		if err != nil {
			return err
		}
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		cable = os.NewFile(uintptr(fd), n.TAP)
		everyProtocol := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 64<<20),
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
			unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: iface.Index}))
	}))
	t.Cleanup(func() { testenv.Must(t, cable.Close()) })
	return cable
}

// Frames returns how many the host has given to the NIC, and how many it has had from it.
func (n *NIC) Frames(t *testing.T) (given, had uint64) {
	t.Helper()
	type count struct{ Packets uint64 }
	type link struct{ Stats64 struct{ Rx, Tx count } }
	s := lab.Decode[[]link](t, n.host.Run("ip", "-json", "-statistics", "link", "show", "dev", n.TAP))[0].Stats64
	return s.Tx.Packets, s.Rx.Packets
}
