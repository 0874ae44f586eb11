package sim

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"pcnd/internal/base/flow"
	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/tools/sim/scenario"
)

// arrival is the timer of the next new call. Any other is an index into calls.table.
const arrival = -1

// Reasons for blocking that are not the decision point's.
const (
	nodeSilent = "node_silent"
	undecided  = "undecided" // an implicit call ended before it was judged
)

// calls is a source of like calls. One that is blocked or terminated hangs up.
type calls struct {
	*scenario.Calls
	index  int // in the scenario
	dscp   uint8
	host   *host
	random *rand.Rand
	twoWay *twoWay // nil if its calls have one direction

	table  []call
	free   []int32
	byKey  map[flow.Key]int32 // those in progress
	serial int

	figures    CallFigures
	terminated []termination
}

type termination struct {
	at, lastSent time.Duration // lastSent is never if the call sent nothing
	call         callID
}

// call has one timer pending at any time, so its slot is free once that finds it over.
type call struct {
	due      time.Duration // the next packet, before jitter
	quiet    time.Duration // when the talkspurt ends
	ends     time.Duration
	frame    []byte
	over     bool
	unjudged bool // an implicit call that is sending already
	key      flow.Key
	began    time.Duration
	lastSent time.Duration
	asking   *admission.Pending // a signalled call that waits for the answer
	both     *twoWayCall
}

func newCalls(w *simulation, index int) *calls {
	c := &calls{Calls: &w.scenario.Calls[index], index: index, random: w.random(), byKey: map[flow.Key]int32{}}
	c.figures = CallFigures{Name: c.Name, Initial: c.Initial, BlockedBy: map[string]int{}}
	c.host, c.dscp = w.attach(c.At, c), w.scenario.Nodes[c.At.Node].PCN.DSCP[0]
	c.host.node.notify = append(c.host.node.notify, c.lose)
	return c
}

// activity is the share of its time for which a call sends.
func (c *calls) activity() float64 {
	if c.On == 0 {
		return 1
	}
	return float64(c.On) / float64(c.On+c.Off)
}

func (c *calls) exponential(mean time.Duration) time.Duration {
	return time.Duration(c.random.ExpFloat64() * float64(mean))
}

func (c *calls) start() error {
	if c.twoWay != nil {
		c.awaitArrival(c.Start)
		return c.twoWay.start(c)
	}
	for range c.Initial {
		key := c.newKey()
		if c.Implicit {
			c.host.decisionPoint().Seen(timeOf(0), key)
			if _, ok := c.host.decisionPoint().Lookup(key); !ok {
				return fmt.Errorf("the initial calls of %q do not fit the flow table; raise ingress.max_flows", c.Name)
			}
		} else if _, _, err := c.host.decisionPoint().Request(timeOf(0), c.request(key)); err != nil {
			return fmt.Errorf("an initial call of %q: %w", c.Name, err)
		}
		c.begin(0, c.newCall(0, key))
	}
	c.awaitArrival(c.Start)
	return nil
}

func (c *calls) awaitArrival(now time.Duration) {
	if gap := c.random.ExpFloat64() / c.Arrivals; gap < (c.Stop - now).Seconds() {
		c.host.wakeAt(now+time.Duration(gap*float64(time.Second)), arrival)
	}
}

func (c *calls) request(key flow.Key) admission.Request {
	rate := uint64(math.Ceil(8 * float64(c.Size) / c.Period.Seconds()))
	return admission.Request{Key: key, Rate: rate, Priority: uint8(c.Priority), Lease: config.MaxLease}
}

func (c *calls) arrive(now time.Duration) {
	if c.twoWay != nil {
		c.twoWay.arrive(now)
		return
	}
	id := c.newCall(now, c.newKey())
	if k := &c.table[id]; c.Implicit && !c.host.node.silent {
		k.unjudged = true
		c.begin(now, id)
	} else {
		k.asking = &admission.Pending{Request: c.request(k.key)}
		c.ask(now, id)
	}
}

// ask does for a signalled call what the API does: it waits until the answer is final.
func (c *calls) ask(now time.Duration, id int32) {
	k, reason := &c.table[id], nodeSilent
	if !c.host.node.silent {
		_, _, err := c.host.decisionPoint().Ask(timeOf(now), k.asking)
		refusal, refused := errors.AsType[*admission.Refusal](err)
		switch {
		case !refused:
			k.asking = nil
			c.admit(now, k.began)
			c.begin(now, id)
			return
		case !k.asking.Retry.IsZero():
			c.host.wakeAt(time.Duration(k.asking.Retry.UnixNano()), id)
			return
		}
		reason = string(refusal.Reason)
	}
	c.block(reason)
	c.free = append(c.free, id)
}

func (c *calls) admit(now, began time.Duration) {
	f, wait := &c.figures, (now - began).Seconds()
	f.Admitted++
	f.MeanWait += (wait - f.MeanWait) / float64(f.Admitted)
	f.MaxWait = max(f.MaxWait, wait)
}

func (c *calls) block(reason string) {
	c.figures.Blocked++
	c.figures.BlockedBy[reason]++
}

func (c *calls) newCall(now time.Duration, key flow.Key) int32 {
	id := int32(len(c.table))
	if last := len(c.free) - 1; last >= 0 {
		id, c.free = c.free[last], c.free[:last]
	} else {
		c.table = append(c.table, call{})
	}
	c.table[id] = call{key: key, began: now, lastSent: never, quiet: never, ends: never}
	return id
}

// begin has a call send, from a random point of its period and of its on-off cycle.
func (c *calls) begin(now time.Duration, id int32) {
	k := &c.table[id]
	k.frame, k.due = c.buildFrame(k.key), now+time.Duration(c.random.Int64N(int64(c.Period)))
	if c.Length > 0 {
		k.ends = now + c.exponential(c.Length)
	}
	if c.On > 0 {
		if k.quiet = now; c.random.Float64() < c.activity() {
			k.quiet += c.exponential(c.On)
		}
	}
	c.byKey[k.key] = id
	c.schedule(id)
}

// schedule sets a call's timer. Its packet clock runs on through silences, as a codec's does.
func (c *calls) schedule(id int32) {
	k := &c.table[id]
	for k.due >= k.quiet {
		talks := k.quiet + c.exponential(c.Off)
		if k.quiet = talks + c.exponential(c.On); talks > k.due {
			k.due += (talks - k.due + c.Period - 1).Truncate(c.Period)
		}
	}
	c.host.wakeAt(min(k.due+time.Duration(c.random.Int64N(int64(c.Jitter)+1)), k.ends), id)
}

func (c *calls) wake(now time.Duration, id int32) {
	if id == arrival {
		c.arrive(now)
		c.awaitArrival(now)
		return
	}
	switch k := &c.table[id]; {
	case k.asking != nil:
		c.ask(now, id)
		return
	case k.over:
		c.free = append(c.free, id)
		return
	case now >= k.ends:
		if k.unjudged {
			c.block(undecided)
		}
		c.hangUp(k)
	default:
		c.host.send(k.frame)
		k.lastSent = now
		if k.due += c.Period; k.unjudged {
			c.learnVerdict(now, k)
		}
	}
	c.schedule(id)
}

func (c *calls) learnVerdict(now time.Duration, k *call) {
	f, judged := c.host.decisionPoint().Lookup(k.key)
	switch k.unjudged = !judged; {
	case !judged:
	case f.State == "blocked":
		c.block("implicit")
		c.hangUp(k)
	default:
		c.admit(now, k.began)
	}
}

// hangUp ends a call. An implicit one tells nobody, and ages out.
func (c *calls) hangUp(k *call) {
	if k.both != nil {
		k.both.end(out, admission.Released)
		return
	}
	k.over = true
	delete(c.byKey, k.key)
	if !c.Implicit {
		c.host.decisionPoint().Release(k.key)
	}
}

func (c *calls) lose(e admission.Event) {
	id, ours := c.byKey[e.Key]
	if !ours {
		return
	}
	if both := c.table[id].both; both != nil {
		both.end(both.way(c), admission.Ended)
		return
	}
	c.figures.Terminated++
	c.recordTermination(time.Duration(e.Time.UnixNano()), id)
	// Not hangUp: the node is up to date, and flushing it from here would tell of this event again.
	if c.silence(id); !c.Implicit {
		c.host.node.plane.Admission().Release(e.Key)
	}
}

func (c *calls) recordTermination(at time.Duration, id int32) {
	c.terminated = append(c.terminated, termination{at, c.table[id].lastSent, idOf(c.table[id].key)})
}

func (c *calls) silence(id int32) {
	c.table[id].over = true
	delete(c.byKey, c.table[id].key)
}
