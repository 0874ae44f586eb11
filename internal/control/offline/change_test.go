package offline_test

import (
	"testing"
	"time"

	"pcnd/internal/testenv/rig"
)

const bareWire = "ports: [{name: a, wire: b}, {name: b}]\n"

func TestSlowPathSleepsWhileNothingCanBePunted(t *testing.T) {
	r := rig.New(t, bareWire)
	for _, c := range []struct {
		yaml   string
		sleeps bool
	}{
		{bareWire, true},
		{bareWire + "labels: []", false},
		{bareWire + "routes: [{prefix: 10.0.0.0/8, push: [16]}]", false},
		{"ports: [{name: a, addresses: [10.0.0.1/24]}, {name: b}]", false},
		{bareWire, true},
	} {
		r.Apply(c.yaml)
		if wait := r.Node.Engine().Slow.Step(time.Minute); (wait >= 100*time.Millisecond) != c.sleeps {
			t.Errorf("it waits %v under:\n%s", wait, c.yaml)
		}
	}
}
