package sim

import (
	"fmt"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
)

// The two directions of a call. The first one's ingress owns it.
const out, back = 0, 1

// twoWay joins the sources of a call's two directions. It does for each call what package calls does.
type twoWay struct {
	sources [2]*calls
	delay   time.Duration // of a message between their nodes
	initial []*twoWayCall
}

type twoWayCall struct {
	*twoWay
	id      string
	keys    [2]flow.Key
	began   time.Duration
	granted int     // of the directions, as the owner has heard
	over    [2]bool // as each node has heard
	counted bool    // as blocked or terminated
}

func newTwoWay(sources [2]*calls, delay time.Duration) {
	w := &twoWay{sources: sources, delay: delay}
	sources[out].twoWay, sources[back].twoWay = w, w
	for range sources[out].Initial {
		w.initial = append(w.initial, w.newCall(0))
	}
}

func (w *twoWay) newCall(now time.Duration) *twoWayCall {
	keys := [2]flow.Key{w.sources[out].newKey(), w.sources[back].newKey()}
	return &twoWayCall{twoWay: w, id: keys[out].String(), keys: keys, began: now}
}

func (w *twoWay) way(c *calls) int {
	if c == w.sources[back] {
		return back
	}
	return out
}

// start begins one direction of the initial calls.
func (w *twoWay) start(c *calls) error {
	for _, k := range w.initial {
		if o := k.connect(w.way(c)); o.State != admission.Open {
			return fmt.Errorf("an initial call of %q: %s", c.Name, o.Error)
		}
	}
	return nil
}

// tell has something happen at a direction's node, once another's message has reached it.
func (k *twoWayCall) tell(from, to int, after time.Duration, act func()) {
	if from != to {
		after += k.delay
	}
	k.sources[to].host.node.queue(message{k.sources[from].host.node.now + after, act})
}

func (k *twoWayCall) reserve(way int, standing admission.Standing, sending bool) admission.Outcome {
	c := k.sources[way]
	n, rate := c.host.node, c.request(k.keys[way]).Rate
	if n.silent {
		return admission.Outcome{State: admission.Refused, Reason: nodeSilent}
	}
	q := admission.Reservation{
		Call: k.id, To: k.sources[1-way].host.node.name, State: standing,
		Rate: rate, Priority: uint8(c.Priority), LeaseSeconds: config.MaxLease.Seconds(), Path: k.keys[way],
	}
	if sending {
		q.Granted, q.Flows = rate, []admission.CallFlow{{Key: k.keys[way], Rate: rate}}
	}
	return n.plane.Admission().Reserve(timeOf(n.now), k.sources[out].host.node.name, q)
}

func (w *twoWay) arrive(now time.Duration) {
	k := w.newCall(now)
	for way := range k.keys {
		k.tell(out, way, 0, func() { k.ask(way) })
	}
}

func (k *twoWayCall) ask(way int) {
	if k.over[way] {
		return
	}
	if o := k.reserve(way, admission.Open, false); o.State == admission.Waiting {
		k.tell(way, way, time.Duration(o.RetrySeconds*float64(time.Second))+1, func() { k.ask(way) })
	} else {
		k.tell(way, out, 0, func() { k.hear(o) })
	}
}

// hear takes a direction's answer at the owner.
func (k *twoWayCall) hear(o admission.Outcome) {
	c := k.sources[out]
	switch k.granted++; {
	case k.over[out]:
	case o.State != admission.Open:
		c.block(string(o.Reason))
		k.end(out, admission.Released)
	case k.granted == len(k.keys):
		c.admit(c.host.node.now, k.began)
		for way := range k.keys {
			k.tell(out, way, c.Ring, func() { k.connect(way) })
		}
	}
}

func (k *twoWayCall) connect(way int) admission.Outcome {
	if k.over[way] {
		return admission.Outcome{State: admission.Released}
	}
	o := k.reserve(way, admission.Open, true)
	if c := k.sources[way]; o.State == admission.Open {
		id := c.newCall(c.host.node.now, k.keys[way])
		c.table[id].both = k
		c.begin(c.host.node.now, id)
	}
	return o
}

// end stops a direction at once, and the other when its node has heard. Ended says that it was terminated.
func (k *twoWayCall) end(way int, how admission.Standing) {
	k.stop(way, how)
	k.tell(way, 1-way, 0, func() { k.stop(1-way, how) })
}

func (k *twoWayCall) stop(way int, how admission.Standing) {
	c := k.sources[way]
	if k.over[way] {
		return
	}
	k.over[way] = true
	if id, sending := c.byKey[k.keys[way]]; sending {
		if c.silence(id); how == admission.Ended {
			c.recordTermination(c.host.node.now, id)
		}
	}
	if how == admission.Ended && !k.counted {
		k.counted = true
		k.sources[out].figures.Terminated++
	}
	k.reserve(way, how, false)
	k.reserve(way, admission.Released, false)
}
