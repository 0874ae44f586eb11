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

// needs are a call's reservations. What stays within a site, or has an end in none, needs no room.
type needs map[direction]admission.Reservation

func (d *domain) needsOf(r *record) needs {
	all := needs{}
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
	for way, q := range all {
		q.Call, q.To, q.State, q.Priority, q.LeaseSeconds = r.ID, way.to, admission.Open, r.Priority, d.Silence.Seconds()
		all[way] = q
	}
	return all
}

func (d *domain) between(from, to netip.Addr) (way direction, crosses bool) {
	way = direction{d.siteOf(from), d.siteOf(to)}
	return way, way.from != way.to && way.from != "" && way.to != ""
}

func (n needs) addFlow(d *domain, f media.Flow) {
	way, crosses := d.between(f.Key.Src.Addr(), f.Key.Dst.Addr())
	if !crosses {
		return
	}
	q := n[way]
	if q.Rate += f.Rate; q.Flows == nil {
		q.Path = f.Key
	}
	// Two forks at one gateway send to the same port.
	if i := slices.IndexFunc(q.Flows, func(other admission.CallFlow) bool { return other.Key == f.Key }); i >= 0 {
		q.Flows[i].Rate += f.Rate
	} else {
		q.Flows = append(q.Flows, admission.CallFlow{Key: f.Key, Rate: f.Rate, RTCP: f.RTCP})
	}
	n[way] = q
}

func (n needs) makeRoom(d *domain, offered media.Description, recipients []netip.Addr) {
	for _, to := range recipients {
		room := needs{}
		add := func(from, to netip.AddrPort, rate uint64) {
			if way, crosses := d.between(from.Addr(), to.Addr()); crosses {
				path := flow.Key{Proto: flow.UDP, Src: from, Dst: to}
				room[way] = admission.Reservation{Rate: room[way].Rate + rate, Path: path}
			}
		}
		for _, s := range offered {
			if sends, receives := s.Room(); sends > 0 {
				far := netip.AddrPortFrom(d.hostLike(to, s.RTP.Addr()), s.RTP.Port())
				add(s.RTP, far, sends)
				add(far, s.RTP, receives)
			}
		}
		for way, wanted := range room {
			q, known := n[way]
			if q.Rate = max(q.Rate, wanted.Rate); !known {
				q.Path = wanted.Path
			}
			n[way] = q
		}
	}
}
