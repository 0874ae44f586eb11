package test

import (
	"strings"
	"testing"

	"pcnd/internal/testenv/lab"
)

func TestBondsBackupIsPromiscuousToo(t *testing.T) {
	d := newIsolated(t, `
dpdk: {idle: sleep, eal_args: [--vdev, "net_tap0,iface=one", --vdev, "net_tap1,iface=two"]}
ports: [{name: a, device: "net_bonding0,mode=1,member=net_tap0,member=net_tap1", wire: b}, {name: b, device: net_tap2}]`).Start()
	for _, member := range []string{"one", "two"} {
		lab.WantText(t, d.Namespace.Run("ip", "link", "show", "dev", member), "PROMISC", "ALLMULTI")
	}
	if d.Stop(); strings.Contains(d.Log(), `"level":"error"`) {
		t.Error("errors were logged")
	}
}

func TestBondThatTheEALMadeForwards(t *testing.T) {
	member := "member"
	if version := lab.Pcnd(t, lab.Dir(t), 0, "version").Stdout; strings.Contains(version, "22.11") {
		member = "slave"
	}
	d := lab.NewDaemon(t, `
dpdk: {eal_args: [--vdev, net_null0, --vdev, "net_bonding0,mode=1,`+member+`=net_null0"]}
ports: [{name: a, device: net_bonding0, wire: b}, {name: b, device: net_null1}]`, "--duration", "1s")
	if a := d.Launch().Finish().Ports["a"]; a.RxPackets == 0 || a.TxPackets == 0 {
		t.Errorf("the bond counted %+v", a)
	}
}
