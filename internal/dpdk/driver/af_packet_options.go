package driver

import (
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"pcnd/internal/dpdk"
)

// afPacketOptions is what a net_af_packet device string asks for.
type afPacketOptions struct {
	queues int
	qdisc  bool
	fanout int
}

var fanoutModes = map[string]int{
	"hash": unix.PACKET_FANOUT_HASH, "lb": unix.PACKET_FANOUT_LB, "cpu": unix.PACKET_FANOUT_CPU,
	"rollover": unix.PACKET_FANOUT_ROLLOVER, "rnd": unix.PACKET_FANOUT_RND, "qm": unix.PACKET_FANOUT_QM,
}

func parseAFPacketOptions(text string) (afPacketOptions, error) {
	o := afPacketOptions{queues: 1, fanout: unix.PACKET_FANOUT_HASH}
	for pair := range strings.SplitSeq(text, ",") {
		name, value, _ := strings.Cut(pair, "=")
		number, _ := strconv.Atoi(value)
		valid, want := number > 0, "a number above 0"
		switch name {
		case "", "iface":
			valid = true
		case "qpairs":
			o.queues = min(number, dpdk.MaxRingQueues)
		case "blocksz", "framesz", "framecnt": // these size the rings of DPDK's own driver
		case "qdisc_bypass":
			o.qdisc, valid, want = value == "0", value == "0" || value == "1", "0 or 1"
		case "fanout_mode":
			o.fanout, valid = fanoutModes[value]
			want = "hash, lb, cpu, rollover, rnd or qm"
		default:
			return o, fmt.Errorf("unknown option %q; use iface, qpairs, qdisc_bypass or fanout_mode", name)
		}
		if !valid {
			return o, fmt.Errorf("option %s is %q; write %s", name, value, want)
		}
	}
	return o, nil
}
