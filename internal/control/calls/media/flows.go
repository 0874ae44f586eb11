package media

import (
	"cmp"
	"net/netip"
	"slices"

	"pcnd/internal/base/flow"
)

// MaxBandwidth is the most that a stream may ask for, in bits a second.
const MaxBandwidth = 100_000_000

const (
	usualPtime, shortestPtime, longestPtime = 20, 2.5, 1000
	voiceRate                               = 64_000
	videoRate                               = 2_000_000 // if no b= line says
	// Video has a packet for each frame, and for each videoPayload bytes.
	videoFrames, videoPayload = 30, 1000
	// A flow is policed to its rate, so that has a margin for DTMF, a fast clock or a codec's ups and downs.
	margin = 1.1
	// RTCP takes a twentieth more (RFC 3550 6.2).
	rtcpShare = 20
)

// Flow is one direction of a stream, or its RTCP.
type Flow struct {
	Key    flow.Key `json:"flow"` // from any port
	Rate   uint64   `json:"rate"` // bits of IP a second
	RTCP   bool     `json:"rtcp,omitzero"`
	Paused bool     `json:"paused,omitzero"` // a party has asked that it send nothing
}

// Voice is what is assumed of a party that has yet to say: G.711, in both directions.
func Voice(at netip.Addr) Description {
	return Description{{Kind: Audio, RTP: netip.AddrPortFrom(at, 0), Codecs: []Codec{{Name: "pcmu", Rate: voiceRate}}}}
}

// rate is that of the RTP that one party sends to another. Each says what it wants to get, but a
// sender may go by its own wishes.
func rate(from, to *Stream) uint64 {
	packets := 1000 / max(min(cmp.Or(from.Ptime, usualPtime), cmp.Or(to.Ptime, usualPtime)), shortestPtime)
	payload := float64(voiceRate)
	switch to.Kind {
	case Audio:
		payload = float64(audioPayload(from, to))
	case Video:
		payload = float64(cmp.Or(to.Bandwidth, from.Bandwidth, videoRate))
		packets = videoFrames + payload/8/videoPayload
	}
	const udpAndRTP, ipv4, ipv6 = 8 + 12, 20, 40
	headers := udpAndRTP + ipv4 + max(from.Extra, to.Extra)
	if to.RTP.Addr().Is6() {
		headers += ipv6 - ipv4
	}
	return uint64(margin*(payload+8*packets*float64(headers)) + 0.5)
}

// audioPayload is the rate of the fastest codec that both have, as a sender may change among them unannounced.
func audioPayload(from, to *Stream) (most uint64) {
	for _, ends := range [][2]*Stream{{from, to}, {to, from}} {
		for _, c := range ends[0].Codecs {
			// For a fixed rate b= says nothing new, and many phones leave the headers out of it.
			if c.Variable && ends[0].Bandwidth > 0 {
				c.Rate = min(ends[0].Bandwidth, maxVariableRate)
			}
			if !ends[1].lacks(c) {
				most = max(most, c.Rate)
			}
		}
	}
	return cmp.Or(most, voiceRate)
}

// Room returns what an offered stream may come to send and to receive, with its RTCP.
func (s *Stream) Room() (sends, receives uint64) {
	if s.Kind == "" {
		return 0, 0
	}
	rtp := rate(s, s)
	of := func(paused bool) uint64 {
		if paused {
			return rtp / rtcpShare
		}
		return rtp + rtp/rtcpShare
	}
	return of(s.Mute), of(s.Deaf)
}

// Flows returns those of two parties' descriptions. A paused flow is left out, unless it was among
// the flows before: a call that is on hold keeps its place.
func Flows(a, b Description, before []Flow) []Flow {
	flows := make([]Flow, 0, 4*min(len(a), len(b)))
	add := func(from netip.Addr, to netip.AddrPort, f Flow) {
		if !from.IsValid() || !to.IsValid() || from.Is4() != to.Addr().Is4() {
			return
		}
		f.Key = flow.Key{Proto: flow.UDP, Src: netip.AddrPortFrom(from, 0), Dst: to}
		same := func(other Flow) bool { return other.Key == f.Key }
		if f.Paused && !slices.ContainsFunc(before, func(old Flow) bool { return same(old) && !old.RTCP }) {
			return
		}
		if i := slices.IndexFunc(flows, same); i >= 0 { // multiplexed or bundled
			g := &flows[i]
			g.Rate, g.RTCP, g.Paused = g.Rate+f.Rate, g.RTCP && f.RTCP, g.Paused && (f.Paused || f.RTCP)
		} else {
			flows = append(flows, f)
		}
	}
	for i := range min(len(a), len(b)) {
		if a[i].Kind == "" || a[i].Kind != b[i].Kind {
			continue
		}
		for _, ends := range [][2]*Stream{{&a[i], &b[i]}, {&b[i], &a[i]}} {
			from, to := ends[0], ends[1]
			rtp, control := rate(from, to), to.RTCP
			add(from.RTP.Addr(), to.RTP, Flow{Rate: rtp, Paused: from.Mute || to.Deaf})
			if from.Mux && to.Mux {
				control = to.RTP
			}
			if to.Kind != Fax {
				add(from.RTP.Addr(), control, Flow{Rate: max(rtp/rtcpShare, 1), RTCP: true})
			}
		}
	}
	return flows
}

// After returns the description with the addresses that it leaves out, on hold, taken from the one before.
func (d Description) After(before Description) Description {
	d = slices.Clone(d)
	for i := range min(len(d), len(before)) {
		if s := &d[i]; s.Kind != "" && !s.RTP.IsValid() {
			s.RTP, s.RTCP = before[i].RTP, before[i].RTCP
		}
	}
	return d
}

// OnHold reports whether the parties have asked for a direction of their audio to be paused.
func OnHold(a, b Description) bool {
	paused := func(s Stream) bool { return s.Kind == Audio && (s.Mute || s.Deaf) }
	return slices.ContainsFunc(a, paused) || slices.ContainsFunc(b, paused)
}

// Expected returns an offer that is made during a call, with only the codecs in use where it is likely to keep
// them: it has no new one, or the call goes on hold or comes off it. own and other are as last agreed.
func (d Description) Expected(own, other Description) Description {
	d, holding := slices.Clone(d), OnHold(d, own) || OnHold(other, nil)
	for i := range min(len(d), len(own), len(other)) {
		inUse := slices.DeleteFunc(slices.Clone(d[i].Codecs), func(c Codec) bool { return own[i].lacks(c) || other[i].lacks(c) })
		if len(inUse) > 0 && (holding || !slices.ContainsFunc(d[i].Codecs, own[i].lacks)) {
			d[i].Codecs = inUse
		}
	}
	return d
}

func (s *Stream) lacks(c Codec) bool {
	return !slices.ContainsFunc(s.Codecs, func(own Codec) bool { return own.Name == c.Name })
}
