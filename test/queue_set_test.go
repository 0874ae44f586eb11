package test

import (
	"testing"

	"pcnd/internal/daemon/api"
	"pcnd/internal/testenv/lab"
)

func TestSetWarnsOfRatesThatTheQueueCannotCarry(t *testing.T) {
	d := lab.NewDaemon(t, idleSleep+`pcn: {dscp: [EF]}
ports:
  - {name: west, device: "net_null0,no-rx=1", wire: east}
  - name: east
    device: "net_null1,no-rx=1"
    meter: {threshold: {rate: 40Mbit}, excess: {rate: 50Mbit}}
    queue: {rate: 100Mbit}
`).Start()
	for _, c := range []struct{ name, unsafe, want, safe string }{
		{"excess", "99Mbit", "100Mbit is barely above the excess rate of 99Mbit", "50Mbit"},
		{"threshold", "100Mbit", "100Mbit is not above the threshold rate of 100Mbit", "40Mbit"},
		{"queue", "45Mbit", "45Mbit is not above the excess rate of 50Mbit", "100Mbit"},
	} {
		r := d.Pcnd(0, "set", "east", c.name, c.unsafe, "--json")
		lab.WantText(t, r.Stderr, `"level":"warn"`, c.want)
		lab.WantText(t, r.Stdout, c.want)
		if got := lab.Decode[api.RateSet](t, d.Pcnd(0, "set", "east", c.name, c.safe, "--json").Stdout).Warnings; len(got) != 0 {
			t.Errorf("%s %s brought %q", c.name, c.safe, got)
		}
	}
	d.Stop()
}
