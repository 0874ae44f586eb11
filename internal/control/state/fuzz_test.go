package state

import (
	"bytes"
	"maps"
	"slices"
	"testing"
)

// FuzzReplay writes a log of changes, and splices bytes into it. Every record that was left
// whole must count, in its order, and every other byte must be reported.
func FuzzReplay(f *testing.F) {
	f.Add([]byte{0x11, 0x21, 0x10, 0x37}, uint16(0), uint8(0), []byte{})
	f.Add([]byte{0x11, 0x22, 0x33}, uint16(80), uint8(1), []byte{4})
	f.Add([]byte{0x11, 0x29, 0x3d}, uint16(200), uint8(99), []byte{})
	f.Add([]byte{0x11, 0x10}, uint16(72), uint8(0), bytes.Repeat([]byte{6}, 100))
	f.Fuzz(func(t *testing.T, changes []byte, offset uint16, removed uint8, inserted []byte) {
		if len(changes) > 64 || len(inserted) > 256 {
			return
		}
		var flows []Flow
		for _, c := range changes {
			change := call(int(c >> 4))
			if change.Standing, change.Implicit = Standing(c&3), c&4 != 0; c&8 != 0 {
				change.Expires = longAgo
			}
			flows = append(flows, change)
		}
		whole := image(flows)
		from := min(int(headerLen)+int(offset), len(whole))
		data := slices.Concat(whole[:from], inserted, whole[min(from+int(removed), len(whole)):])

		// The slow twin looks for each record's very bytes, as a splice may leave or remake one.
		written := map[record]Flow{}
		for _, change := range flows {
			written[encode(change)] = change
		}
		want, lost := map[uint16]Flow{}, 0
		for rest := data[headerLen:]; len(rest) > 0; {
			if len(rest) < recordLen || written[record(rest)] == (Flow{}) {
				rest, lost = rest[1:], lost+1
				continue
			}
			change := written[record(rest)]
			if want[change.Key.Src.Port()] = change; change.Standing == Gone || !change.Implicit && change.Expires.Equal(longAgo) {
				delete(want, change.Key.Src.Port())
			}
			rest = rest[recordLen:]
		}

		c, err := readRecords(bytes.NewReader(data[headerLen:]), longAgo)
		must(t, err)
		got := map[uint16]Flow{}
		for _, r := range c.live {
			got[r.decode().Key.Src.Port()] = r.decode()
		}
		if !maps.Equal(got, want) || c.damaged+c.torn != lost || c.torn >= recordLen {
			t.Fatalf("got %v, with %d bytes damaged and %d torn\nwant %v, with %d lost", got, c.damaged, c.torn, want, lost)
		}
	})
}
