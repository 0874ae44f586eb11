package dpdk

import (
	"bytes"
	"net"
	"testing"

	"golang.org/x/sys/unix"
)

func TestKernelOptions(t *testing.T) {
	for text, want := range map[string]kernelOptions{
		",iface=a": {queues: 1},
		",iface=a,qpairs=2,blocksz=4096,framesz=2048,framecnt=512,qdisc_bypass=1": {queues: 2},
		",qpairs=32,qdisc_bypass=0,fanout_mode=cpu,iface=a,":                      {queues: 16, qdisc: true, fanout: unix.PACKET_FANOUT_CPU},
	} {
		if got, err := parseKernelOptions(text); err != nil || got != want {
			t.Errorf("%s: %+v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		",qpairs=0": "above 0", ",framesz=big": "above 0", ",qdisc_bypass=2": "0 or 1",
		",fanout_mode=x": "hash, lb", ",queues=2": "use iface, qpairs",
	} {
		_, err := parseKernelOptions(text)
		wantError(t, err, want)
	}
}

func TestKernelPortHasItsInterfacesMACUnlessGivenOne(t *testing.T) {
	needNetwork(t)
	start(t)
	must(t, ip("link add own type veth peer name given"))
	iface, err := net.InterfaceByName("own")
	must(t, err)
	mac := [6]byte{2, 0, 0, 0, 0, 9}
	own, given := open(t, PortOptions{Device: "own"}), open(t, PortOptions{Device: "eth_af_packet0,iface=given", MAC: mac})
	if !bytes.Equal(own.MAC[:], iface.HardwareAddr) || given.MAC != mac || own.Driver != "net_af_packet" {
		t.Errorf("opened as %+v and %+v", own, given)
	}
	must(t, ip("link del own"))
}
