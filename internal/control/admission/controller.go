package admission

import (
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"pcnd/internal/base/flow"
	"pcnd/internal/base/lograte"
	"pcnd/internal/base/stats"
	"pcnd/internal/config"
)

// Controller is the decision point of an ingress node. Its methods may be called concurrently.
type Controller struct {
	log    zerolog.Logger
	events EventLog

	mu         sync.Mutex // guards the rest, and every call of ingress
	ingress    Ingress    // nil while the node has no edge
	cfg        *settings
	epoch      time.Time // records count time from here
	aggregates []*aggregate
	byName     map[string]*aggregate
	records    recordTable
	flows      [stateCount]int
	admitted   uint64
	refused    map[string]uint64
	badReports map[string]uint64
	swept      time.Time
	sweepFrom  int
	sweptCalls time.Time
	journal    Journal // nil if flows end with the daemon
	saveTokens float64 // of implicit flows that may enter the journal
	random     *rand.Rand
	ticked     time.Time

	overRates   uint64 // alarms raised
	overRateLog lograte.Limiter

	// Admission.
	granted    uint64 // to all aggregates
	pacer      pacer
	share      float64      // of the starting pace; 0 until startShare works it out anew
	probed     []*aggregate // those with probes yet to send
	undecided  map[flow.Key]*undecided
	rtcpChecks []rtcpCheck

	// Calls.
	reservations  map[ReservationID]*reservation
	holders       map[int][]*reservation // by slot
	untold        map[*reservation]bool  // terminated, and not yet ended by their owners
	reserved      uint64                 // in all aggregates
	usualReserved float64
	reverseOf     map[string]*aggregate // by the name of an egress aggregate
	unerased      map[string]bool       // entries of reservations that went while the disk was full
	entries       Store                 // nil if calls end with the daemon

	// Termination.
	cautious cautiousRounds
	pool     pool
}

// settings are the parts of a config that a Controller uses.
type settings struct {
	config.Ingress
	config.Decision
	node    string
	hasEdge bool
}

// NewController returns a decision point that refuses everything until it is configured.
func NewController(log zerolog.Logger) *Controller {
	return &Controller{
		log: log, refused: map[string]uint64{}, badReports: map[string]uint64{}, undecided: map[flow.Key]*undecided{},
		reservations: map[ReservationID]*reservation{}, holders: map[int][]*reservation{}, untold: map[*reservation]bool{}, unerased: map[string]bool{},
	}
}

// Configure takes a new config, and the ingress that goes with it: nil if the node has never
// had an edge, and otherwise one with the same flows as before. They stay admitted.
func (c *Controller) Configure(now time.Time, cfg *config.Config, ingress Ingress) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, a := range c.aggregates {
		c.timeBlocking(now, a)
	}
	old := c.cfg
	c.cfg, c.ingress = &settings{cfg.Ingress, cfg.Decision, cfg.Node, cfg.HasEdge()}, ingress
	if old == nil {
		c.epoch, c.swept = now, now
		c.random = rand.New(rand.NewPCG(uint64(now.UnixNano()), 0))
	}
	if old == nil || !reflect.DeepEqual(old.Aggregates, cfg.Ingress.Aggregates) {
		c.replaceAggregates(now)
	}
	c.pairUp(cfg)
}

func (c *Controller) replaceAggregates(now time.Time) {
	known := c.byName
	c.aggregates, c.byName, c.probed, c.granted, c.reserved, c.share = nil, map[string]*aggregate{}, nil, 0, 0, 0
	for i, spec := range c.cfg.Aggregates {
		a := known[spec.Name]
		if a == nil || a.egress != spec.Egress {
			a = &aggregate{name: spec.Name, egress: spec.Egress, reportedAt: now, interval: defaultInterval}
		}
		a.index, a.flows, a.calls, a.granted, a.probing = i, 0, 0, 0, probing{}
		a.reservations, a.twoWayCalls, a.reserved = 0, 0, 0
		c.aggregates, c.byName[a.name] = append(c.aggregates, a), a
	}
	clear(c.flows[admitted:]) // every total is made anew
	for slot, r := range c.records.all() {
		r.aggregate = int16(c.ingress.Aggregate(c.ingress.Key(slot).Dst.Addr()))
		c.account(r, 1)
	}
	for _, r := range c.reservations {
		r.aggregate = c.aggregateTo(r.Path)
		c.accountRoom(r, 1)
	}
}

// Seed replaces the chance that the first Configure drew from the clock.
func (c *Controller) Seed(seed, stream uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.random = rand.New(rand.NewPCG(seed, stream))
}

// byBehaviour picks the value for Controlled Load or that for Single Marking.
func byBehaviour[T int | float64 | time.Duration](c *Controller, cl, sm T) T {
	if c.cfg.SingleMarking {
		return sm
	}
	return cl
}

// Close detaches the decision point from the workers' tables. Every later request is refused.
func (c *Controller) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ingress, c.records, c.aggregates, c.byName = nil, recordTable{}, nil, nil
	clear(c.reservations)
	clear(c.untold)
}

// Events returns the log of flows that ended without being released.
func (c *Controller) Events() *EventLog { return &c.events }

// tickInterval is how often contact, leases and implicit flows are looked at.
const tickInterval = 100 * time.Millisecond

// Tick runs the timers that are due.
func (c *Controller) Tick(now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ingress == nil {
		c.ticked = now
		return
	}
	if now.Sub(c.ticked) >= tickInterval {
		c.ticked, c.share = now, 0
		for _, a := range c.aggregates {
			c.checkContact(now, a)
		}
		c.sweep(now)
		c.tickImplicit(now)
		c.tickRinging()
	}
	c.sendProbes(now)
	c.terminateCautiously(now)
}

// Due returns when Tick next has work. A request or a report may bring that forward.
func (c *Controller) Due() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	due := c.ticked.Add(tickInterval)
	if c.ingress == nil {
		return due
	}
	if at := c.cautious.due; !at.IsZero() && at.Before(due) {
		due = at
	}
	for _, a := range c.probed {
		if a.probing.next.Before(due) {
			due = a.probing.next
		}
	}
	return due
}

// AtRest reports whether one tick, after one report of no traffic, can stand for any number of
// them: each aggregate has forgotten its marks, or has been given up for lost.
func (c *Controller) AtRest() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	const forgotten = 1e-9 // an average never reaches zero
	return !slices.ContainsFunc(c.aggregates, func(a *aggregate) bool {
		return !a.lostAgain && (a.reports == 0 || a.cle > forgotten || a.overload.lasting)
	})
}

// Count adds the decision point's counters to a node's.
func (c *Controller) Count(now time.Time, to *stats.Ingress) {
	c.mu.Lock()
	defer c.mu.Unlock()
	to.Flows = stats.Flows{
		Admitted: c.flows[admitted], Blocked: c.flows[blocked], Terminated: c.flows[terminated],
		Capacity: c.cfg.MaxFlows,
	}
	to.Reservations = len(c.reservations)
	to.Admissions, to.Refusals, to.RefusedReports = c.admitted, maps.Clone(c.refused), maps.Clone(c.badReports)
	for _, a := range c.aggregates {
		s := to.Aggregates[a.name]
		c.timeBlocking(now, a)
		s.Egress, s.CLE, s.Flows, s.GrantedRate = a.egress, a.cle, a.flows, a.granted
		s.Calls, s.ReservedRate = a.reservations, a.reserved
		s.Reports, s.ContactLosses, s.BlockedSeconds = a.reports, a.losses, a.blockedFor.Seconds()
		s.TerminationRounds, s.TerminatedFlows = a.rounds, a.terminated
		s.LostContact, s.Probes, s.LastTermination = a.lost, a.probes, a.lastTermination
		s.State = "admit"
		if c.blocksAll(a) || c.regrows(a) && now.Before(a.blockedUntil()) {
			s.State = "block"
		}
		to.Aggregates[a.name] = s
	}
}
