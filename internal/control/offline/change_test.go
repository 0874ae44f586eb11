package offline_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pcnd/internal/base/packet"
	"pcnd/internal/testenv/rig"
)

const bareWire = "ports: [{name: a, wire: b}, {name: b}]\n"

func TestOneChangeWritesOneRoute(t *testing.T) {
	const routes, labels = 20_000, 2_000
	address := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 0}) }
	var text strings.Builder
	text.WriteString(bareWire + "routes:\n")
	for i := range routes {
		fmt.Fprintf(&text, "  - {prefix: %v/24, push: [%d]}\n", address(i), 1000+i%1000)
	}
	text.WriteString("labels:\n")
	for i := range labels {
		fmt.Fprintf(&text, "  - {in: %d, swap: [%d]}\n", 16+i, 50000+i)
	}
	yaml := text.String()
	r := rig.New(t, bareWire)
	r.Apply(yaml)

	wantLabel := func(want uint32, dst netip.Addr, stack ...packet.Label) {
		t.Helper()
		got, err := packet.Parse(r.Cross(packet.Packet{Labels: stack, Src: dst, Dst: dst, TTL: 9}.Bytes()))
		if err != nil || len(got.Labels) != 1 || got.Labels[0].Value != want {
			t.Fatalf("%v under %v left with %v, %v; want label %d", dst, stack, got.Labels, err, want)
		}
	}
	for _, c := range []struct {
		from, to       string
		writes         uint64
		route0, swap16 uint32
	}{
		{"swap: [50000]", "swap: [77]", 0, 1000, 77},
		{"10.0.0.0/24, push: [1000]", "10.0.0.0/24, push: [88]", 1, 88, 77},
		// The table's other copy has the change before to catch up with.
		{"routes:\n", "routes:\n  - {prefix: 10.0.0.0/25, push: [99]}\n", 2, 99, 77},
	} {
		before := r.Node.Engine().Tables.Prefixes.Writes
		yaml = strings.Replace(yaml, c.from, c.to, 1)
		r.Apply(yaml)
		if got := r.Node.Engine().Tables.Prefixes.Writes - before; got != c.writes {
			t.Errorf("%q wrote %d routes, want %d", c.to, got, c.writes)
		}
		wantLabel(c.route0, address(0))
		wantLabel(c.swap16, address(0), packet.Label{Value: 16, TTL: 9})
		for i := 1; i < labels; i += 37 {
			wantLabel(uint32(1000+i*9%1000), address(i*9))
			wantLabel(uint32(50000+i), address(0), packet.Label{Value: uint32(16 + i), TTL: 9})
		}
	}
}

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
