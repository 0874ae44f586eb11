package dataplane_test

import (
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"pcnd/internal/testenv"
)

func TestFaultPoolRunsDryAndRefills(t *testing.T) {
	// The sink has room for more frames than the source's pool has mbufs.
	sink, l := newRing(t, "sink", 1, 16384), &live{west: newRing(t, "west", 1, 64), east: newRing(t, "east", 1, 64)}
	file, log := testenv.LogFile(t)
	l.Node = open(t, zerolog.New(file), `
dpdk: {idle: sleep}
ports:
  - {name: source, device: net_null_dry, wire: sink}
  - {name: sink, device: sink}
  - {name: west, device: west, wire: east}
  - {name: east, device: east}`)

	testenv.Eventually(t, "the alarm", func() bool { return strings.Contains(log(), `"port":"source","alarm":"pool_empty"`) })
	l.send(t, 0, 10, sized(nm, 100).Bytes())
	l.receive(t, 10)

	before := l.Stats().Ports["source"].RxPackets
	sink.Receive(func([]byte) {})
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
			frame := sized(nm, 100).Bytes()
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

func TestUnmeteredNamesThePortOfTheMeter(t *testing.T) {
	file, log := testenv.LogFile(t)
	l := startLive(t, zerolog.New(file), 2, "meter: {excess: {rate: 1Gbit}}", "")
	defer l.HoldLock("meter", 1)()
	l.send(t, 0, 10, sized(nm, 100).Bytes())
	testenv.Eventually(t, "the alarm", func() bool { return strings.Contains(log(), `"alarm":"unmetered","port":"east"`) })
}
