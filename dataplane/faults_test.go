package dataplane_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"pcnd/dataplane"
	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/driver"
	"pcnd/internal/testenv"
)

func TestFaultPoolRunsDryAndRefills(t *testing.T) {
	if err := dpdk.Init(dpdk.Options{Hugepages: "off", Log: zerolog.Nop()}); err != nil {
		t.Fatal(err)
	}
	ring := func(name string, size int) *driver.RingPort {
		r := must(driver.NewRingPort(name, 1, size))(t)
		t.Cleanup(r.Close)
		return r
	}
	// The hoard has room for more frames than the source's pool has mbufs.
	hoard, l := ring("hoard", 16384), &live{west: ring("dry-west", 64), east: ring("dry-east", 64)}
	log := must(os.Create(filepath.Join(t.TempDir(), "log")))(t)
	l.Node = must(dataplane.Open(must(config.Parse("dry.yaml", fmt.Appendf(nil, `
dpdk: {idle: sleep}
ports:
  - {name: source, device: net_null_dry, wire: hoard}
  - {name: hoard, device: %q}
  - {name: west, device: %q, wire: east}
  - {name: east, device: %q}
`, hoard.Device(), l.west.Device(), l.east.Device())))(t), zerolog.New(log)))(t)
	t.Cleanup(func() {
		for _, err := range []error{l.Close(), log.Close()} {
			if err != nil {
				t.Error(err)
			}
		}
	})

	testenv.Eventually(t, "the alarm", func() bool {
		text, err := os.ReadFile(log.Name())
		return err == nil && strings.Contains(string(text), `"port":"source","alarm":"pool_empty"`)
	})
	l.send(t, 0, 10, voiceFrame(100).Bytes())
	l.receive(t, 10)

	before := l.Stats().Ports["source"].RxPackets
	hoard.Receive(func([]byte) {})
	testenv.Eventually(t, "the source to receive again", func() bool {
		return l.Stats().Ports["source"].RxPackets > before+before/2
	})
	l.Stop()
	if s := l.Stats(); s.Unaccounted() != 0 || len(s.Drops) != 0 {
		t.Errorf("counters: %+v", s)
	}
}

func TestFaultStalledWorkerHoldsALock(t *testing.T) {
	for _, kind := range []string{"meter", "queue", "transmit"} {
		t.Run(kind, func(t *testing.T) {
			l := startLive(t, zerolog.Nop(), 2, "meter: {excess: {rate: 1Gbit}}, queue: {rate: 1Gbit}", "")
			frame := voiceFrame(100).Bytes()
			counted := func() uint64 { return l.Stats().Drops["stalled"] }
			if kind == "meter" {
				counted = func() uint64 { return l.Stats().Alarms["unmetered"] }
			}
			release := l.HoldLock(kind, 1)
			l.send(t, 0, 10, frame)
			testenv.Eventually(t, "the packets to be counted", func() bool { return counted() == 10 })
			if kind == "meter" {
				l.receive(t, 10)
			}
			l.east.Send(0, [][]byte{frame})
			testenv.Eventually(t, "the other port to send", func() bool { return l.west.Receive(func([]byte) {}) == 1 })

			release()
			l.send(t, 1, 10, frame)
			if l.receive(t, 10); counted() != 10 {
				t.Errorf("%d packets met the lock", counted())
			}
		})
	}
}
