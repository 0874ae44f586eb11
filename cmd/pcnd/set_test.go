package main

import (
	"strings"
	"testing"

	"pcnd/internal/daemon/api"
)

func TestSettingKeepsThePortName(t *testing.T) {
	for _, port := range []string{"WAN0", "eth0.100", "excess", "meter", "a.excess", "a.meter"} {
		for _, args := range [][]string{{port, "threshold", "5M"}, {port + ".meter.threshold.rate=5M"}} {
			want := api.RateChange{Port: port, Meter: "threshold", To: 5e6}
			if got, err := parseSetting(args); err != nil || got != want {
				t.Errorf("%s: got %+v, %v", strings.Join(args, " "), got, err)
			}
		}
	}
}
