package reference

import (
	"encoding/binary"
	"slices"

	"pcnd/internal/config"
)

// SetLink takes the paths by a port out of use, or back into use.
func (n *Node) SetLink(port int, up bool) { n.down[port] = !up }

// hash takes in whole words, as they lie in a packet.
func hash(h uint32, words ...[]byte) uint32 {
	for word := range slices.Chunk(slices.Concat(words...), 4) {
		h = (h ^ binary.NativeEndian.Uint32(word)) * 0x9e3779b1
		h ^= h >> 15
	}
	return h
}

func number(v uint32) []byte { return binary.NativeEndian.AppendUint32(nil, v) }

// flowOfIP is the addresses, the ports unless it is a fragment, and the protocol unless it is one of IPv6.
func flowOfIP(ip []byte) []byte {
	src, dst := addresses(ip)
	proto, upper := upperLayer(ip)
	if upper == nil && ipKind(ip) != ipv4 {
		proto = 0
	}
	if len(upper) < 4 || !slices.Contains([]uint8{6, 17, 33, 132, 136}, proto) {
		upper = number(0)
	}
	return slices.Concat(src.AsSlice(), dst.AsSlice(), upper[:4], number(uint32(proto)), number(0))
}

// flowOfLabels is an entropy label (RFC 6790 4.3), or else the unreserved labels and any known IP beneath.
func flowOfLabels(body []byte, payload config.Payload) (flow []byte) {
	labels, padding := stack(body), make([]byte, 8)
	for i, l := range labels {
		if l.value == eli && i+1 < len(labels) {
			return append(number(labels[i+1].value), padding...)
		}
		if l.value >= unreserved {
			flow = append(flow, number(l.value)...)
		}
	}
	if ip := body[4*len(labels):]; payload == config.PayloadIP && labels[len(labels)-1].bottom && ipKind(ip) != unknown {
		return append(flow, flowOfIP(ip)...)
	}
	return append(flow, padding...)
}

// choose divides the hash's top 15 bits by weight (RFC 2992). A flow whose path is down draws again.
func (n *Node) choose(paths []config.Path, flow []byte) config.Path {
	total := 0
	for _, p := range paths {
		total += int(p.Weight)
	}
	pathOf := func(h uint32) config.Path {
		for i, sum := 0, 0; ; i++ {
			if sum += int(paths[i].Weight); int(h>>17)*total < sum<<15 {
				return paths[i]
			}
		}
	}
	isUp := func(p config.Path) bool { return !n.down[p.NextHop.Port] }
	h, firstUp := hash(n.seed, flow), slices.IndexFunc(paths, isUp)
	n.note("every path down", firstUp < 0)
	if firstUp < 0 || isUp(pathOf(h)) {
		return pathOf(h)
	}
	n.Cases["a path down"]++
	for draw := range uint32(64) {
		if h = hash(h, number(draw+1)); isUp(pathOf(h)) {
			return pathOf(h)
		}
	}
	return paths[firstUp]
}
