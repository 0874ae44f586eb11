package reference

import "slices"

var linkPrefixes = prefixes("0.0.0.0/8", "169.254.0.0/16", "224.0.0.0/4", "255.255.255.255/32", "::/128", "fe80::/10", "ff00::/8")

// linkScoped reports whether an IP packet belongs to its link, so that no route applies.
func (p *packet) linkScoped() bool {
	src, dst := addresses(p.body)
	proto, upper := upperLayer(p.body)
	oneHop := slices.Contains([]uint8{1, 2, 255}, ipTTL(p.body))
	switch {
	case p.link[0]&1 == 1 || linkPrefixes.holdsEither(src, dst):
		return true
	case proto == 58 && src.Is6():
		return len(upper) > 0 && slices.Contains([]uint8{133, 134, 135, 136, 137, 141, 142, 148, 149}, upper[0])
	case proto == 6 && len(upper) >= 4:
		return oneHop && (be.Uint16(upper) == 179 || be.Uint16(upper[2:]) == 179)
	case proto == 17 && len(upper) >= 4:
		return oneHop && slices.Contains([]uint16{520, 521, 3784, 3785, 6784}, be.Uint16(upper[2:]))
	default:
		return oneHop && slices.Contains([]uint8{2, 46, 88, 89, 103, 112}, proto)
	}
}

// upperLayer returns a packet's protocol, and that header unless the packet is a fragment.
func upperLayer(ip []byte) (proto uint8, upper []byte) {
	if ipKind(ip) == ipv4 {
		if be.Uint16(ip[6:])&0x3fff != 0 {
			return ip[9], nil
		}
		return ip[9], ip[ip[0]&15*4:]
	}
	proto, upper = ip[6], ip[40:]
	fragment := false
	for n := 0; n < 8 && len(upper) >= 8 && slices.Contains([]uint8{0, 43, 44, 51, 60}, proto); n++ {
		size := 8 + 8*int(upper[1])
		switch proto {
		case 44:
			if be.Uint16(upper[2:])>>3 != 0 {
				return upper[0], nil
			}
			size, fragment = 8, fragment || upper[3]&1 == 1
		case 51:
			size = 8 + 4*int(upper[1])
		}
		proto, upper = upper[0], upper[min(size, len(upper)):]
	}
	if fragment {
		return proto, nil
	}
	return proto, upper
}
