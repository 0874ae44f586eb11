package sim

import (
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/control/admission"
	"pcnd/internal/tools/sim/scenario"
)

// generator makes traffic at one port, through its host. Nodes run a window one after another,
// so generators at different nodes may affect each other by packets alone.
type generator interface {
	// start is called at time 0, while the decision point admits whatever it is asked for.
	start() error
	// wake is called for each timer set with host.wakeAt.
	wake(now time.Duration, id int32)
}

// host is a generator's attachment to a port.
type host struct {
	node      *node
	port      int
	index     int32 // in node.hosts
	generator generator
}

func (w *simulation) attach(at scenario.Port, g generator) *host {
	n := w.nodes[at.Node]
	h := &host{node: n, port: at.Port, index: int32(len(n.hosts)), generator: g}
	n.hosts = append(n.hosts, h)
	return h
}

// wakeAt sets a timer, which cannot be cancelled.
func (h *host) wakeAt(at time.Duration, id int32) {
	h.node.timers.push(timer{max(at, h.node.now), h.index, id})
}

// send copies a frame to the port, where it arrives now.
func (h *host) send(data []byte) {
	n := h.node
	if n.silent {
		return
	}
	n.sent = append(n.sent, data...)
	n.batch = append(n.batch, frame.Frame{Port: h.port, Time: int64(n.now), Data: n.sent[len(n.sent)-len(data):]})
}

// decisionPoint returns the node's, with all that came before now taken into account.
func (h *host) decisionPoint() *admission.Controller {
	h.node.flush()
	return h.node.plane.Admission()
}

// timeOf converts virtual time to the decision point's.
func timeOf(now time.Duration) time.Time { return time.Unix(0, int64(now)) }
