package calls

import (
	"net/netip"
	"slices"

	"pcnd/internal/base/flow"
	"pcnd/internal/control/admission"
	"pcnd/internal/control/calls/media"
)

// direction is the way from one site to another. The first one's node is its ingress.
type direction struct{ from, to string }

// need is the room that a call wants in one direction, and the flows that use it.
type need struct {
	direction
	rate  uint64
	path  flow.Key
	flows []admission.CallFlow
}

// needs are a call's. What stays within a site, or has an end in none, needs no room.
// They are few, and a map for each call would be most of what the garbage collector scans.
type needs []need

// of returns a direction's need, whose rate is 0 if there is none.
func (n needs) of(way direction) need {
	if i := slices.IndexFunc(n, func(e need) bool { return e.direction == way }); i >= 0 {
		return n[i]
	}
	return need{}
}

// entry finds or adds a direction's need.
func (n *needs) entry(way direction, path flow.Key) *need {
	i := slices.IndexFunc(*n, func(e need) bool { return e.direction == way })
	if i < 0 {
		i, *n = len(*n), append(*n, need{direction: way, path: path})
	}
	return &(*n)[i]
}

func (d *domain) needsOf(r *record) needs {
	all := make(needs, 0, 2)
	for _, dialog := range r.Dialogs {
		for _, f := range dialog.Flows {
			all.addFlow(d, f)
		}
	}
	// An offer's room becomes that of its flows, and forks share it.
	if r.First != nil {
		all.makeRoom(d, r.First.Media, r.First.To)
	}
	for i, dialog := range r.Dialogs {
		if o := dialog.Pending; o != nil && !o.Late {
			all.makeRoom(d, o.Media.Expected(dialog.Media[o.By], dialog.Media[o.By.other()]), r.recipients(&r.Dialogs[i]))
		}
	}
	return all
}

// reservation asks for a call's need.
func (d *domain) reservation(r *record, n need) admission.Reservation {
	return admission.Reservation{
		Call: r.ID, To: n.to, State: admission.Open, Priority: r.Priority, LeaseSeconds: d.Silence.Seconds(),
		Rate: n.rate, Path: n.path, Flows: n.flows,
	}
}

func (d *domain) between(from, to netip.Addr) (way direction, crosses bool) {
	way = direction{d.siteOf(from), d.siteOf(to)}
	return way, way.from != way.to && way.from != "" && way.to != ""
}

func (n *needs) addFlow(d *domain, f media.Flow) {
	way, crosses := d.between(f.Key.Src.Addr(), f.Key.Dst.Addr())
	if !crosses {
		return
	}
	e := n.entry(way, f.Key)
	if e.rate += f.Rate; e.flows == nil {
		e.flows = make([]admission.CallFlow, 0, 2) // RTP and RTCP
	}
	// Two forks at one gateway send to the same port.
	if i := slices.IndexFunc(e.flows, func(other admission.CallFlow) bool { return other.Key == f.Key }); i >= 0 {
		e.flows[i].Rate += f.Rate
	} else {
		e.flows = append(e.flows, admission.CallFlow{Key: f.Key, Rate: f.Rate, RTCP: f.RTCP})
	}
}

func (n *needs) makeRoom(d *domain, offered media.Description, recipients []netip.Addr) {
	for _, to := range recipients {
		room := make(needs, 0, 2)
		add := func(from, to netip.AddrPort, rate uint64) {
			if way, crosses := d.between(from.Addr(), to.Addr()); crosses {
				room.entry(way, flow.Key{Proto: flow.UDP, Src: from, Dst: to}).rate += rate
			}
		}
		for _, s := range offered {
			if sends, receives := s.Room(); sends > 0 {
				far := netip.AddrPortFrom(d.hostLike(to, s.RTP.Addr()), s.RTP.Port())
				add(s.RTP, far, sends)
				add(far, s.RTP, receives)
			}
		}
		for _, wanted := range room {
			e := n.entry(wanted.direction, wanted.path)
			e.rate = max(e.rate, wanted.rate)
		}
	}
}
