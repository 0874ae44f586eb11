package sim

import (
	"time"

	"pcnd/internal/base/frame"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/tools/sim/scenario"
)

// source makes traffic at one port, through its host. Nodes run a window one after another,
// so sources at different nodes may affect each other by packets alone.
type source interface {
	// start is called at time 0, while the decision point admits whatever it is asked for.
	start() error
	// wake is called for each timer set with host.wakeAt.
	wake(now time.Duration, id int32)
}

// receiver is the side of a source that takes packets. The frame is valid during the call.
type receiver interface {
	receive(now time.Duration, frame []byte)
}

// host is a source's attachment to a port.
type host struct {
	node   *node
	port   int
	index  int32 // in node.hosts
	source source
}

func (w *world) attach(at scenario.Port, s source) *host {
	n := w.nodes[at.Node]
	h := &host{node: n, port: at.Port, index: int32(len(n.hosts)), source: s}
	n.hosts = append(n.hosts, h)
	return h
}

// listen gives r every frame that leaves by a port, after a delay, which must be above zero.
func (w *world) listen(at scenario.Port, delay time.Duration, r receiver) {
	p, n := w.newPipe(at, delay), w.nodes[at.Node]
	p.receiver, n.inbound = r, append(n.inbound, p)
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

// mac returns the port's address, with the default of an offline node.
func (h *host) mac() config.MAC {
	if mac := h.node.cfg.Ports[h.port].MAC; mac != (config.MAC{}) {
		return mac
	}
	return config.MAC{0x02, 'p', 'c', 'n', 0, byte(h.port)}
}

// wall converts virtual time to the decision point's.
func wall(now time.Duration) time.Time { return time.Unix(0, int64(now)) }
