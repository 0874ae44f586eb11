package main

import (
	"testing"

	"pcnd/internal/base/stats"
)

func TestCheckMarks(t *testing.T) {
	for name, c := range map[string]struct {
		offered, dropped, thm, etm uint64
		ok                         bool
	}{
		"as due":           {1000, 0, 400, 600, true},
		"within tolerance": {1000, 0, 390, 610, true},
		"too many ETM":     {1000, 0, 370, 630, false},
		"too few ETM":      {1000, 0, 450, 550, false},
		"spared by drops":  {1000, 50, 450, 550, true},
		"too many drops":   {1000, 200, 400, 600, false},
		"no ThM":           {1000, 0, 0, 600, false},
		"not PCN traffic":  {1000, 0, 0, 0, false},
		"below the rate":   {400, 0, 400, 0, false},
		"no traffic":       {0, 0, 0, 0, false},
	} {
		after := stats.Node{ElapsedSeconds: 2, Ports: map[string]stats.Port{
			"in": {RxBytes: c.offered},
			"out": {
				TxBytes: c.offered - c.dropped,
				Meter:   stats.Meter{ExcessRate: 200 * 8},
				PCN:     stats.PCN{MarkedThM: stats.Count{Bytes: c.thm}, MarkedETM: stats.Count{Bytes: c.etm}},
			},
		}}
		if _, err := checkMarks(stats.Node{}, after, 2); (err == nil) != c.ok {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestCheckBalance(t *testing.T) {
	for name, c := range map[string]struct {
		sent, received uint64
		drops          map[string]uint64
		ok             bool
	}{
		"balanced":         {100, 90, map[string]uint64{"tx_full": 10}, true},
		"lost before pcnd": {101, 90, map[string]uint64{"tx_full": 10}, false},
		"lost after pcnd":  {100, 89, map[string]uint64{"tx_full": 10}, false},
		"lost inside pcnd": {100, 90, map[string]uint64{"tx_full": 9}, false},
		"another drop":     {100, 90, map[string]uint64{"ttl_expired": 10}, false},
	} {
		n := stats.Node{Drops: c.drops, Ports: map[string]stats.Port{"in": {RxPackets: 100}, "out": {TxPackets: 90}}}
		if err := checkBalance(traffic{sent: c.sent, received: c.received}, n); (err == nil) != c.ok {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
