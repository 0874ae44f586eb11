// Package state keeps a decision point's flows and calls in a file, so that they outlast the daemon.
// The file is a log of changes; docs/reliability.md gives its format.
package state

import (
	"encoding/binary"
	"hash/crc32"
	"net/netip"
	"time"

	"pcnd/internal/base/flow"
)

// Standing is what has been decided about a flow. Its values are part of the format.
type Standing uint8

// The standings.
const (
	Gone Standing = iota
	Admitted
	Blocked
	Terminated
)

// Flow is all that is kept of a flow. It replaces whatever was written of the same key.
type Flow struct {
	Key      flow.Key
	Standing Standing
	Implicit bool
	Priority uint8
	Rate     uint64
	Since    time.Time
	Expires  time.Time // means nothing for an implicit flow, which lasts while it sends
}

// Where each field of a record begins. Those before atStanding identify the flow.
const (
	atFamily   = 0
	atProto    = 1
	atSrc      = 2
	atDst      = 20
	atStanding = 38
	atImplicit = 39
	atPriority = 40
	atRate     = 44
	atSince    = 52
	atExpires  = 60
	atChecksum = 68
	recordLen  = 72
)

type record [recordLen]byte

var (
	order      = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func encode(f Flow) (r record) {
	if r[atFamily] = 6; f.Key.Src.Addr().Is4() {
		r[atFamily] = 4
	}
	if f.Implicit {
		r[atImplicit] = 1
	}
	r[atProto], r[atStanding], r[atPriority] = f.Key.Proto, uint8(f.Standing), f.Priority
	r.putAddrPort(atSrc, f.Key.Src)
	r.putAddrPort(atDst, f.Key.Dst)
	order.PutUint64(r[atRate:], f.Rate)
	order.PutUint64(r[atSince:], uint64(f.Since.UnixNano()))
	order.PutUint64(r[atExpires:], uint64(f.Expires.UnixNano()))
	order.PutUint32(r[atChecksum:], r.checksum())
	return r
}

func (r *record) decode() Flow {
	return Flow{
		Key:      flow.Key{Proto: r[atProto], Src: r.addrPort(atSrc), Dst: r.addrPort(atDst)},
		Standing: Standing(r[atStanding]), Implicit: r[atImplicit] != 0, Priority: r[atPriority],
		Rate: order.Uint64(r[atRate:]), Since: r.time(atSince), Expires: r.time(atExpires),
	}
}

func (r *record) putAddrPort(at int, end netip.AddrPort) {
	addr := end.Addr().As16()
	order.PutUint16(r[at+copy(r[at:], addr[:]):], end.Port())
}

func (r *record) addrPort(at int) netip.AddrPort {
	addr := netip.AddrFrom16([16]byte(r[at:]))
	if r[atFamily] == 4 {
		addr = addr.Unmap()
	}
	return netip.AddrPortFrom(addr, order.Uint16(r[at+16:]))
}

func (r *record) time(at int) time.Time { return time.Unix(0, int64(order.Uint64(r[at:]))) }

func (r *record) checksum() uint32 { return crc32.Checksum(r[:atChecksum], castagnoli) }

func (r *record) intact() bool {
	return (r[atFamily] == 4 || r[atFamily] == 6) && Standing(r[atStanding]) <= Terminated &&
		order.Uint32(r[atChecksum:]) == r.checksum()
}

func (r *record) liveAt(now time.Time) bool {
	return Standing(r[atStanding]) != Gone && (r[atImplicit] != 0 || r.time(atExpires).After(now))
}
