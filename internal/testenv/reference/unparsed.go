package reference

import (
	"bytes"
	"slices"
)

var withoutIP = []uint16{
	0x0806, 0x0842, 0x22ea, 0x22f0, 0x6002, 0x8035, 0x8808, 0x8809, 0x8863, 0x888e, 0x8892, 0x88b8,
	0x88ba, 0x88cc, 0x88e3, 0x88ee, 0x88f5, 0x88f6, 0x88f7, 0x8902, 0x8906, 0x8914, 0x9000,
}

// mayHideIP judges a frame that was not read, from an EtherType or a length on.
func mayHideIP(b []byte) bool {
	switch t, rest := be.Uint16(b), b[2:]; {
	case slices.Contains(tagTypes, t) && len(rest) >= 4:
		return mayHideIP(rest[2:])
	case t < 0x600 || t == 0x8870:
		if len(rest) >= 8 && slices.Contains([]string{"\xaa\xaa\x03\x00\x00\x00", "\xaa\xaa\x03\x00\x00\xf8"}, string(rest[:6])) {
			return mayHideIP(rest[6:])
		}
		return bytes.HasPrefix(rest, []byte{6})
	case t == pppoe && len(rest) >= 8:
		return rest[6]%2 == 1 || rest[6] < 0x40
	default:
		return !slices.Contains(withoutIP, t)
	}
}
