package reference

import (
	"slices"
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/config"
	"pcnd/internal/control/slowpath"
)

// slow joins the twin to the slow path, as its slowpath.Dataplane.
type slow struct {
	path       *slowpath.Path
	labels     []config.Label
	neighbours map[slowpath.Neighbour]station
	punts      []slowpath.Punt
	fragments  []slowpath.Punt  // they are punted ahead of the rest of their burst
	due        map[[2]int]int64 // by port and kind: when its allowance is whole again
	ticked     int64
	injected   []injected
}

type station struct {
	mac  config.MAC
	tpid uint16
}

type injected struct {
	port    int
	data    []byte
	arrives bool
}

// What a punt counts as: always, or only if the slow path has no time for it.
var punts = map[slowpath.Kind]struct {
	name   string
	reason drop
	always bool
}{
	slowpath.KindNeighbour:  {"ARP or discovery", "slow_path_limit", false},
	slowpath.KindLocal:      {"for the node", "slow_path_limit", false},
	slowpath.KindUnresolved: {"unresolved", "no_neighbour", false},
	slowpath.KindExpired:    {"expired", "ttl_expired", true},
	slowpath.KindTooBig:     {"too big", "too_big", true},
	slowpath.KindNoRoute:    {"no route", "no_route", true},
}

func (n *Node) punt(p *packet, punt slowpath.Punt) drop {
	punt.Port, punt.Frame = p.in, p.bytes()
	if p.oversize && punt.Kind == slowpath.KindUnresolved {
		n.slow.fragments = append(n.slow.fragments, punt)
	} else {
		n.slow.punts = append(n.slow.punts, punt)
	}
	return punted
}

// admit allows each port icmp.rate punts a second of each kind, after a burst of 64.
func (n *Node) admit(punt slowpath.Punt) bool {
	key, interval := [2]int{punt.Port, int(punt.Kind)}, int64(time.Second)/int64(n.cfg.ICMP.Rate)
	due := max(n.slow.due[key], n.now)
	if due-n.now >= 64*interval {
		return false
	}
	n.slow.due[key] = due + interval
	return true
}

// runSlowPath returns what it sends.
func (n *Node) runSlowPath() (sent []frame.Frame) {
	s, now := &n.slow, time.Duration(n.now)
	abandoned := s.path.Counters().Abandoned
	if now-time.Duration(s.ticked) >= 100*time.Millisecond {
		s.ticked = n.now
		s.path.Tick(now)
	}
	for {
		for _, punt := range slices.Concat(s.fragments, s.punts) {
			kind, taken := punts[punt.Kind], n.admit(punt)
			n.Cases["punted: "+kind.name]++
			if taken {
				s.path.Handle(now, punt)
			}
			if !taken || kind.always {
				n.countDrop(kind.reason)
			}
		}
		s.fragments, s.punts = nil, nil
		if len(s.injected) == 0 {
			break
		}
		in := s.injected[0]
		s.injected = s.injected[1:]
		if p := n.arrive(in.port, in.data); in.arrives {
			n.countDrop(n.forward(p))
		} else {
			p.hop.Port = in.port
			n.transmit(p)
		}
	}
	for range s.path.Counters().Abandoned - abandoned {
		n.countDrop("no_neighbour")
	}
	sent, n.sent = n.sent, nil
	return sent
}

func (s *slow) Transmit(port int, data []byte) bool {
	s.injected = append(s.injected, injected{port, slices.Clone(data), false})
	return true
}

func (s *slow) Receive(port int, data []byte) bool {
	s.injected = append(s.injected, injected{port, slices.Clone(data), true})
	return true
}

func (s *slow) SetNeighbour(n slowpath.Neighbour, mac config.MAC, tpid uint16) bool {
	s.neighbours[n] = station{mac, tpid}
	return true
}

func (s *slow) DeleteNeighbour(n slowpath.Neighbour) { delete(s.neighbours, n) }

func (*slow) AskHost(slowpath.Neighbour) {}

func (*slow) Await(slowpath.Neighbour, bool) {}

func (s *slow) Label(label uint32) (payload config.Payload, goesOn bool) {
	for _, l := range s.labels {
		if l.In == label {
			return l.Payload, l.Payload != config.PayloadEthernet && len(l.Swap) == 0 && l.Paths == nil && l.NextHop.Port == config.NoPort
		}
	}
	return config.PayloadUnknown, false
}
