package sim

import (
	"encoding/binary"
	"math/rand/v2"
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/tools/sim/scenario"
)

const (
	reordering = 3       // a packet is lost once one sent this many later is acknowledged
	maxFlight  = 1 << 16 // the receiver's window, in packets: it bounds a flow that meets no queue
	maxBackoff = 6       // doublings of the timeout
)

// A sender's timers.
const (
	sendTimer = iota
	lossTimer
)

// sender is a flow with congestion control, and its receiver. As in QUIC, no number is used
// twice, so a lost packet's data is in some later one. Every packet is acknowledged.
type sender struct {
	*scenario.Sender
	index  int
	host   *host
	random *rand.Rand
	frame  []byte
	acks   *pipe
	stats  senderStats

	congestion
	flight   []sentPacket // from the oldest packet whose fate is unknown
	first    uint64       // the number of flight[0]
	unacked  int
	next     time.Duration // the earliest time for a packet
	waking   bool          // sendTimer is set
	deadline time.Duration // for an acknowledgement
	lossDue  time.Duration // when lossTimer is next due
	backoff  int
}

type sentPacket struct {
	sent  time.Duration
	acked bool
}

func (w *simulation) addSenders() {
	for i := range w.scenario.Senders {
		spec := &w.scenario.Senders[i]
		s := &sender{
			Sender: spec, index: i, random: w.random(), stats: newSenderStats(w.scenario),
			congestion: newCongestion(spec.Control == scenario.Scalable), lossDue: never,
		}
		s.host, s.acks = w.attach(s.At, s), w.addPipe(s.At.Node, &pipe{delay: s.RTT, receive: s.receive})
		w.tap(Tap{s.To, s.arrive})
		w.senders = append(w.senders, s)
	}
}

// start waits a random part of a round trip, so that seeds differ in the flows' phases.
func (s *sender) start() (err error) {
	s.waking = true
	s.host.wakeAt(s.Start+time.Duration(s.random.Int64N(int64(s.RTT))), sendTimer)
	s.frame, err = s.buildFrame()
	return err
}

func (s *sender) wake(now time.Duration, id int32) {
	switch {
	case id == sendTimer:
		s.waking = false
	case now != s.lossDue: // an earlier timer replaced it
		return
	default:
		if s.lossDue = never; s.unacked > 0 && now >= s.deadline {
			s.stats.timeOut(now, s.unacked)
			s.timeOut(now)
			s.first, s.flight, s.unacked = s.first+uint64(len(s.flight)), nil, 0
			s.backoff = min(s.backoff+1, maxBackoff)
		}
	}
	s.send(now)
}

// send sends what the window and the pacing allow, and sets the timers.
func (s *sender) send(now time.Duration) {
	for now < s.Stop && !s.waking && float64(s.unacked) < min(s.cwnd, maxFlight) {
		if s.waking = now < s.next; s.waking {
			s.host.wakeAt(s.next, sendTimer)
			break
		}
		if s.unacked == 0 {
			s.deadline = now + s.rto()<<s.backoff
		}
		trailer(s.frame[len(s.frame)-trailerLen:]).set(s.first+uint64(len(s.flight)), now)
		s.host.send(s.frame)
		s.flight, s.unacked, s.next = append(s.flight, sentPacket{sent: now}), s.unacked+1, now+s.gap()
	}
	if s.unacked > 0 && s.deadline < s.lossDue {
		s.lossDue = max(s.deadline, now)
		s.host.wakeAt(s.lossDue, lossTimer)
	}
}

// arrive is the receiver. Its acknowledgement holds a packet's number, and whether that was CE.
func (s *sender) arrive(f frame.Frame) {
	t, ok := trailerOf(f.Data)
	if !ok || t.sender() != s.index || len(f.Data) < s.Size {
		return
	}
	now, marked := time.Duration(f.Time), s.isCE(f.Data)
	s.stats.deliver(now, now-t.unqueued(), marked)
	var ack [9]byte
	if binary.BigEndian.PutUint64(ack[:], t.number()); marked {
		ack[8] = ce
	}
	s.acks.put(now, ack[:])
}

func (s *sender) receive(now time.Duration, ack []byte) {
	number := binary.BigEndian.Uint64(ack)
	if number < s.first || s.flight[number-s.first].acked { // given up already, or a copy
		return
	}
	p := &s.flight[number-s.first]
	p.acked, s.unacked = true, s.unacked-1
	s.acknowledge(now, p.sent, ack[8] == ce)
	for ; len(s.flight) > 0 && (s.flight[0].acked || s.first+reordering <= number); s.first, s.flight = s.first+1, s.flight[1:] {
		if oldest := s.flight[0]; !oldest.acked {
			s.unacked--
			s.stats.lose(now, 1)
			s.lose(now, oldest.sent)
		}
	}
	s.backoff, s.deadline = 0, now+s.rto()
	s.send(now)
}
