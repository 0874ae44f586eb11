package scenario

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"pcnd/internal/config"
	"pcnd/internal/config/schema"
	"pcnd/internal/config/tree"
)

// Action is what an event does.
type Action uint8

// The actions.
const (
	Apply Action = iota // gives Node a new Config
	Fail                // of Link
	Restore
	Silence // of Node
	Resume
)

// Event is a change at a set time.
type Event struct {
	At         time.Duration
	Name       string
	Action     Action
	Node, Link int
	Config     *config.Config
}

type eventSpec struct {
	schema.Located
	time                                 time.Duration
	name, fail, restore, silence, resume string
	set                                  ratesSpec
	reload                               nodeSpec
}

var eventSchema = schema.Mapping(func(k *schema.Keys, e *eventSpec) {
	k.Required("at", instant.Into(&e.time), "its time, such as 10s")
	k.Optional("name", text.Into(&e.name), "what the results call it")
	k.Optional("set", ratesSchema.Into(&e.set), "new rates for a port's meters or queue")
	k.Optional("reload", nodeSchema.Into(&e.reload), "a new config for a node")
	k.Optional("fail", text.Into(&e.fail), "a port whose link fails")
	k.Optional("restore", text.Into(&e.restore), "a port whose link returns")
	k.Optional("silence", config.NameText.Into(&e.silence), "a node that stops forwarding and reporting")
	k.Optional("resume", config.NameText.Into(&e.resume), "a silent node that goes on")
})

type ratesSpec struct {
	schema.Located
	port  string
	rates [3]uint64 // by config.RateNames
}

var ratesSchema = schema.Mapping(func(k *schema.Keys, r *ratesSpec) {
	k.Required("port", text.Into(&r.port), "the port, as node.port")
	for i, name := range config.RateNames {
		k.Optional(name, config.BitRate.Into(&r.rates[i]), "the new rate of that meter or queue")
	}
})

func (r *resolver) events() {
	slices.SortStableFunc(r.spec.events, func(a, b eventSpec) int { return cmp.Compare(a.time, b.time) })
	running := slices.Clone(r.s.Nodes)
	for i := range r.spec.events {
		spec := &r.spec.events[i]
		actions := []string{"set", "reload", "fail", "restore", "silence", "resume"}
		given := slices.DeleteFunc(slices.Clone(actions), func(k string) bool { return !spec.Has(k) })
		if len(given) != 1 {
			r.Refuse(spec.Node, "an event does one thing; give one of %s", schema.OneOf(actions))
			continue
		}
		if spec.time >= r.s.Duration {
			r.Refuse(spec.At("at"), "is not before the end, at %s; make it earlier, or lengthen duration", r.s.Duration)
		}
		e := r.event(spec, given[0], running)
		if e.Config != nil {
			running[e.Node] = e.Config
		}
		e.At, e.Name = spec.time, cmp.Or(spec.name, e.Name)
		r.s.Events = append(r.s.Events, e)
	}
}

func (r *resolver) event(spec *eventSpec, action string, running []*config.Config) (e Event) {
	at := spec.At(action)
	e.Name = action + " " + strings.TrimSpace(at.Text)
	e.Action = map[string]Action{"fail": Fail, "restore": Restore, "silence": Silence, "resume": Resume}[action]
	switch action {
	case "set":
		return r.setRates(&spec.set, running)
	case "reload":
		var ok bool
		e.Name = "reload " + spec.reload.name
		if e.Node, ok = r.findNode(at.At("name"), spec.reload.name); !ok {
			return e
		}
		if e.Config = r.config(&spec.reload); e.Config != nil {
			r.refuseFor(at, running[e.Node].CheckLive(e.Config))
		}
	case "fail", "restore":
		p, ok := r.findPort(at, cmp.Or(spec.fail, spec.restore))
		e.Link = slices.IndexFunc(r.s.Links, func(l Link) bool { return l.Ends[0] == p || l.Ends[1] == p })
		if ok && e.Link < 0 && !r.looseLink {
			r.Refuse(at, "the port has no link; name an end of one in links")
		}
	default:
		e.Node, _ = r.findNode(at, cmp.Or(spec.silence, spec.resume))
	}
	return e
}

func (r *resolver) setRates(spec *ratesSpec, running []*config.Config) Event {
	p, ok := r.findPort(spec.At("port"), spec.port)
	if !ok {
		return Event{}
	}
	if spec.rates == [3]uint64{} {
		r.Refuse(spec.Node, "changes nothing; add threshold, excess or queue")
	}
	e := Event{Name: "set " + spec.port, Node: p.Node, Config: running[p.Node]}
	for i, meter := range config.RateNames {
		if rate := spec.rates[i]; rate != 0 {
			next, err := e.Config.WithRate(r.s.Nodes[p.Node].Ports[p.Port].Name, meter, rate)
			r.refuseFor(spec.At(meter), err)
			e.Name, e.Config = e.Name+" "+meter+" "+config.FormatRate(rate), cmp.Or(next, e.Config)
		}
	}
	return e
}

// refuseFor blames an event for the problems of the config that it leads to.
func (r *resolver) refuseFor(at *tree.Node, err error) {
	if refused, ok := errors.AsType[*tree.Error](err); ok {
		for _, p := range refused.List {
			r.Refuse(at, "%s: %s", p.Key, p.Message)
		}
	}
}
