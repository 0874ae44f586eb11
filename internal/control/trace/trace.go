// Package trace describes traces and captures of a running node.
package trace

import (
	"errors"
	"net/netip"
	"time"

	"pcnd/internal/config"
)

// MaxTraced is the most packets that one trace follows.
const MaxTraced = 10000

// ErrBusy says that a trace, or a capture, is already running.
var ErrBusy = errors.New("one is running already")

// BadOptionsError says what is wrong with the Options.
type BadOptionsError struct{ Message string }

func (e *BadOptionsError) Error() string { return e.Message }

// Options says which packets to take.
type Options struct {
	Trace   bool     // follow received packets through the stages; otherwise capture
	Filter  string   // in the syntax of tcpdump; empty takes all
	Ports   []string // empty means all
	RX, TX  bool     // of a capture
	Count   int64    // 0: a capture goes on until it is closed
	SnapLen int      // of a capture; 0 takes whole frames
}

// The outcomes of a stage.
const (
	Passed  = "passed"
	Dropped = "dropped" // Reason is the drop's
	Punted  = "punted"  // to the slow path; Reason says why
	Queued  = "queued"  // Reason names the queue
	Marked  = "marked"  // by the AQM, as it left the queue
	Sent    = "sent"

	Generated = "generated" // a PCN probe, at its ingress
	Consumed  = "consumed"  // the same, at its egress
)

// Event is a captured packet, or what one stage did with a traced one.
//
// A traced packet's events come in order, from stage "rx" to one whose outcome is
// Dropped, Punted, Consumed or Sent. A stage that has nothing to do may be left out.
// Each fragment of a packet has events of its own, from the marker on.
type Event struct {
	Time    time.Time
	Packet  int    // numbers the traced packets, from 1
	Stage   string // of a capture: rx or tx
	Outcome string
	Reason  string
	Port    int        // of arrival at stage rx, else to leave by; config.NoPort if there is none yet
	Via     netip.Addr // the next hop, once a route or label has named one
	Frame   []byte     // as it is after the stage, cut short; nil once it has gone. Valid during the call
	Len     int        // of the whole frame
	Alarms  []Alarm

	// How the stages see the packet. For a label, DS is the byte that its TC stands for;
	// after the edge, it is that of the label or outer header to come.
	Parsed, PCN, Routed bool
	DS                  uint8

	Meter                     config.Meter  // in force at the marker
	ThresholdFill, ExcessFill int64         // tokens left after the marker, in bytes
	Waited                    time.Duration // as it leaves the queue
}

// Alarm is an anomaly that a packet showed.
type Alarm struct {
	Name    string `json:"name"`
	Meaning string `json:"meaning"`
}

// Session is a trace or capture under way. One goroutine at a time may use it.
type Session interface {
	// Read passes on the events that wait, without blocking, and returns how many.
	Read(func(Event)) int
	// Done reports whether Count packets have been taken, or the node has stopped.
	Done() bool
	// Finish takes no more packets. Those taken can still be read.
	Finish()
	// Lost counts the events that found no room, because Read came too seldom.
	Lost() uint64
	// Close must be called, and before the node's.
	Close()
}
