package scenario

import (
	"cmp"
	"net/netip"
	"time"

	"pcnd/internal/config"
	"pcnd/internal/config/schema"
)

// maxSenders bounds a scenario's senders list, as one byte of a packet names its sender.
const maxSenders = 256

// Control is a sender's congestion control.
type Control uint8

// The congestion controls.
const (
	Scalable Control = iota // ECT(1), like Prague
	Reno                    // Not-ECT
	RenoECN                 // ECT(0)
)

var controlNames = []string{"scalable", "reno", "reno-ecn"}

func (c Control) String() string { return controlNames[c] }

// Sender is a flow that always has data, and finds its own rate.
type Sender struct {
	Name        string
	Control     Control
	At, To      Port
	Src, Dst    netip.Addr
	RTT         time.Duration // without queues, and without the links from At to To
	Size        int           // IP bytes
	Start, Stop time.Duration
}

type senderSpec struct {
	schema.Located
	Sender
	port, to string
	src, dst netip.Prefix
}

var senderSchema = schema.Mapping(func(k *schema.Keys, s *senderSpec) {
	k.Optional("name", text.Into(&s.Name), "what the results call the sender")
	k.Required("control", schema.Enum(Scalable, controlNames...).Into(&s.Control), "its congestion control: "+schema.OneOf(controlNames))
	k.Required("port", text.Into(&s.port), "the port that its packets enter by, as node.port")
	k.Required("to", text.Into(&s.to), "the port that they leave by, as node.port")
	k.Default("src", config.HostOrPrefix.Into(&s.src), "192.0.2.1", "the sender's address")
	k.Default("dst", config.HostOrPrefix.Into(&s.dst), "198.51.100.1", "the receiver's address")
	k.Default("rtt", delay.Into(&s.RTT), "20ms", "the base round trip, to which the links on the way out add")
	k.Default("size", schema.Integer[int](100, config.MaxMTU).Into(&s.Size), "1500", "a packet's IP bytes")
	k.Default("start", instant.Into(&s.Start), "0s", "when it begins")
	k.Default("stop", instant.Into(&s.Stop), "24h", "when it ends")
})

func (r *resolver) senders() {
	for _, s := range r.spec.senders {
		s.Name = cmp.Or(s.Name, s.Control.String()+" at "+s.port)
		s.Src, s.Dst = s.src.Addr(), s.dst.Addr()
		s.At, _ = r.findPort(s.Node.At("port"), s.port)
		s.To, _ = r.findPort(s.Node.At("to"), s.to)
		switch {
		case !s.src.IsSingleIP() || !s.dst.IsSingleIP():
			r.Refuse(s.Node, "a sender is one flow; give addresses for src and dst, not prefixes")
		case s.Src.Is4() != s.Dst.Is4():
			r.Refuse(s.Node, "src and dst are of different families; correct one")
		case s.Start >= r.s.Duration:
			r.Refuse(s.Node.At("start"), "is not before the end, at %s; make it earlier, or lengthen duration", r.s.Duration)
		case s.Stop <= s.Start:
			r.Refuse(s.Node.At("stop"), "is not after start; correct one")
		}
		r.s.Senders = append(r.s.Senders, s.Sender)
	}
}
