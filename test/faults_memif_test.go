package test

import (
	"fmt"
	"path/filepath"
	"syscall"
	"testing"

	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

// memifEnd floods a memif link with long frames, so that its worker is mostly inside the driver.
func memifEnd(t *testing.T, options string, queues int) *lab.Daemon {
	return lab.NewDaemon(t, idleSleep+fmt.Sprintf(`
ports:
  - {name: link, device: "net_memif0,%s", queues: %d, wire: flood}
  - {name: flood, device: "net_null0,size=1400"}
`, options, queues))
}

func wantMemifTraffic(t *testing.T, d *lab.Daemon, port string) {
	t.Helper()
	before := d.Status().Ports[port]
	testenv.Eventually(t, "traffic both ways", func() bool {
		now := d.Status().Ports[port]
		return now.LinkUp && now.RxPackets > before.RxPackets+2000 && now.TxPackets > before.TxPackets+2000
	})
}

func TestFaultMemifPeerDiesAndReturns(t *testing.T) {
	for role, other := range map[string]string{"server": "client", "client": "server"} {
		t.Run(role, func(t *testing.T) {
			socket := ",socket-abstract=no,socket=" + filepath.Join(lab.Dir(t), "m")
			d := memifEnd(t, "role="+role+socket, 1).Start()
			var first resources
			for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM, syscall.SIGKILL} {
				peer := memifEnd(t, "role="+other+socket, 1).Start()
				wantMemifTraffic(t, d, "link")
				first.wantSame(t, d)
				if peer.Signal(signal); signal == syscall.SIGTERM {
					peer.Finish()
				}
				d.WaitLog(`"port":"link","alarm":"peer_lost"`)
				testenv.Eventually(t, "the link to go down", func() bool { return peer.Exited() && !d.Status().Ports["link"].LinkUp })
			}
			if d.Stop().Drops["tx_full"] == 0 {
				t.Error("nothing was counted while the peer was away")
			}
		})
	}
}

func TestFaultMemifClientsThatDoNotFitLeaveTheOthersAlone(t *testing.T) {
	socket := filepath.Join(lab.Dir(t), "m")
	d := lab.NewDaemon(t, idleSleep+fmt.Sprintf(`
ports:
  - {name: link, device: "net_memif0,role=server,id=1,socket=%s", wire: flood}
  - {name: flood, device: net_null0}
  - {name: wide, device: "net_memif1,role=server,id=2,secret=open,socket=%[1]s", queues: 2}
`, socket)).Start()
	memifEnd(t, "id=1,zero-copy=yes,socket="+socket, 1).Start().WaitLog("so pcnd copies")
	wantMemifTraffic(t, d, "link")

	var first resources
	first.wantSame(t, d)
	for _, c := range []struct {
		options, want string
		queues        int
	}{
		{"id=7", "no port has id 7", 1},
		{"id=2,secret=shut", "Incorrect secret", 2},
		{"id=2,secret=open", "give both ends as many queues", 1},
		{"id=2,secret=open", "give both ends as many queues", 3},
	} {
		peer := memifEnd(t, c.options+",socket="+socket, c.queues).Start()
		peer.WaitLog(c.want)
		peer.Stop()
		first.wantSame(t, d)
	}
	sendRaw(t, "unixpacket", "@"+socket, "GET /")

	wantMemifTraffic(t, d, "link")
	if d.Status().Ports["wide"].LinkUp {
		t.Error("a client that does not fit was connected")
	}
	d.Stop()
}
