package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/hex"
	"io"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"pcnd/internal/base/frame"
)

// builder makes files by hand, in one byte order.
type builder struct{ binary.AppendByteOrder }

var little, big = builder{binary.LittleEndian}, builder{binary.BigEndian}

func (m builder) words(words ...uint32) (b []byte) {
	for _, w := range words {
		b = m.AppendUint32(b, w)
	}
	return b
}

func (m builder) halves(x, y uint16) []byte { return m.AppendUint16(m.AppendUint16(nil, x), y) }

// pcap makes a file of one record, at 7 seconds and 5 ticks.
func (m builder) pcap(magic, link uint32, data []byte, wireLen int) []byte {
	return slices.Concat(m.words(magic), m.halves(2, 4), m.words(0, 0, 96, link, 7, 5, uint32(len(data)), uint32(wireLen)), data)
}

func pad(b []byte) []byte { return slices.Concat(b, make([]byte, -len(b)&3)) }

func (m builder) block(kind uint32, body ...[]byte) []byte {
	b := pad(slices.Concat(body...))
	return slices.Concat(m.words(kind, uint32(len(b)+12)), b, m.words(uint32(len(b)+12)))
}

func (m builder) section() []byte {
	return m.block(0x0a0d0d0a, m.words(0x1a2b3c4d), m.halves(1, 0), m.words(0, 0))
}

func (m builder) option(code uint16, value ...byte) []byte {
	return append(m.halves(code, uint16(len(value))), pad(value)...)
}

func (m builder) iface(link uint16, options ...[]byte) []byte {
	return m.block(1, m.halves(link, 0), m.words(0), slices.Concat(options...))
}

func (m builder) packet(id uint32, ticks uint64, data []byte, options ...[]byte) []byte {
	n := uint32(len(data))
	return m.block(6, m.words(id, uint32(ticks>>32), uint32(ticks), n, n), pad(data), slices.Concat(options...))
}

func unhex(tb testing.TB, s string) []byte {
	tb.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	must(tb, err)
	return b
}

func gzipped(tb testing.TB, file []byte) []byte {
	tb.Helper()
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, err := w.Write(file)
	must(tb, err)
	must(tb, w.Close())
	return b.Bytes()
}

// buffers spare each small file a read buffer of its own, since bufio adopts one that is large enough.
var buffers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, readBufferLen) }}

func decode(file []byte) ([]frame.Frame, Counts, error) {
	in := buffers.Get().(*bufio.Reader)
	defer buffers.Put(in)
	in.Reset(bytes.NewReader(file))
	r, err := NewReader(in, "test")
	if err != nil {
		return nil, Counts{}, err
	}
	frames, err := drain(r)
	return frames, r.Counts(), err
}

func expect(t *testing.T, name string, file []byte, want ...frame.Frame) Counts {
	t.Helper()
	got, counts, err := decode(file)
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %x, %v\nwant %x", name, got, err, want)
	}
	return counts
}

var payload = []byte("0123456789abcdefghi")

func TestPcapVariants(t *testing.T) {
	const withFCS = 0x24000001
	for _, m := range []builder{little, big} {
		expect(t, "micro", m.pcap(0xa1b2c3d4, 1, payload, 19), frame.Frame{Time: 7e9 + 5000, Data: payload})
		expect(t, "nano, snapped", m.pcap(0xa1b23c4d, 1, payload, 100), frame.Frame{Time: 7e9 + 5, Data: payload, Missing: 81})
		expect(t, "gzip", gzipped(t, m.pcap(magicNano, 1, payload, 19)), frame.Frame{Time: 7e9 + 5, Data: payload})
		expect(t, "wire length too low", m.pcap(magicNano, 1, payload, 0), frame.Frame{Time: 7e9 + 5, Data: payload})
		expect(t, "FCS", m.pcap(magicNano, withFCS, payload, 19), frame.Frame{Time: 7e9 + 5, Data: payload[:15]})
		expect(t, "half an FCS", m.pcap(magicNano, withFCS, payload, 21), frame.Frame{Time: 7e9 + 5, Data: payload[:17]})
		expect(t, "FCS snapped", m.pcap(magicNano, withFCS, payload, 64), frame.Frame{Time: 7e9 + 5, Data: payload, Missing: 41})
		expect(t, "Kuznetzov", slices.Insert(m.pcap(0xa1b2cd34, 1, payload, 19), 40, make([]byte, 8)...),
			frame.Frame{Time: 7e9 + 5000, Data: payload})
	}
}

func TestPcapFilesJoinedByCat(t *testing.T) {
	first := little.pcap(magicMicro, 1, payload, 19)
	expect(t, "joined", slices.Concat(first, first[:pcapHeaderLen], big.pcap(magicNano, 101, []byte{0x45}, 1)),
		frame.Frame{Time: 7e9 + 5000, Data: payload}, frame.Frame{Time: 7e9 + 5, Data: unhex(t, made+"0800 45")})
}

func mixedSections() []byte {
	return slices.Concat(
		little.section(), little.iface(1), little.block(0xbad, make([]byte, 9)),
		little.iface(101, little.option(2, 'e', 't', 'h'), little.option(9, 9), little.option(14, 10, 0, 0, 0, 0, 0, 0, 0)),
		little.packet(1, 3, []byte{0x45}), little.packet(0, 3, payload), little.block(3, little.words(19), payload),
		big.section(), big.iface(1, big.option(13, 32), big.option(9, 0x80|10)), big.iface(127), big.iface(1),
		big.packet(0, 1025, payload), big.packet(1, 1, []byte{9}), big.packet(2, 1, payload, big.option(2, 0, 0, 0, 2<<5)),
		big.block(2, big.halves(2, 77), big.words(0, 4, 19, 20), payload),
	)
}

const made = "020000000002 020000000001"

func TestPcapngSectionsAndInterfaces(t *testing.T) {
	counts := expect(t, "mixed", mixedSections(),
		frame.Frame{Time: 10e9 + 3, Data: unhex(t, made+"0800 45")},
		frame.Frame{Time: 3000, Data: payload},
		frame.Frame{Time: 3000, Data: payload},
		frame.Frame{Time: 1_000_976_562, Data: payload[:15]},
		frame.Frame{Time: 1000, Data: unhex(t, made+"88b5 09")},
		frame.Frame{Time: 1000, Data: payload[:17]},
		frame.Frame{Time: 4000, Data: payload, Missing: 1},
	)
	if want := (Counts{Packets: 7, Opaque: 1, Untimed: 1, UnreadLink: linkType(127).String()}); counts != want {
		t.Errorf("counts %+v, want %+v", counts, want)
	}
	expect(t, "a negative timestamp",
		slices.Concat(big.section(), big.iface(1), big.packet(0, 1, payload), big.packet(0, math.MaxUint64, payload)),
		frame.Frame{Time: 1000, Data: payload}, frame.Frame{Time: 1000, Data: payload})
	expect(t, "a block larger than the buffer",
		slices.Concat(big.section(), big.iface(1), big.block(10, make([]byte, 3*readBufferLen)), big.packet(0, 0, payload)),
		frame.Frame{Data: payload})
}

func TestClock(t *testing.T) {
	const refused = -1
	for _, c := range []struct {
		clock clock
		ticks uint64
		want  int64
	}{
		{clock{0, 0}, 3, 3e9},
		{clock{12, 0}, 1_234_567, 1234},
		{clock{127, 0}, math.MaxUint64, 0},
		{clock{0x80, 0}, 3, 3e9},
		{clock{0x80 | 32, 0}, 1_700_000_000<<32 | 1<<31, 1_700_000_000_500_000_000},
		{clock{0x80 | 65, 0}, 1 << 63, 250e6},
		{clock{6, -1}, 1e6, 0},
		{clock{6, -2}, 1e6, refused},
		{clock{6, 0}, 1 << 62, refused},
		{clock{9, 1}, math.MaxInt64, refused},
		{clock{9, 1 << 40}, 0, refused},
	} {
		got, ok := c.clock.nanoseconds(c.ticks)
		if !ok {
			got = refused
		}
		if got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestLinkTypes(t *testing.T) {
	for _, c := range []struct {
		name         string
		link         uint32
		record, want string // an empty want is the whole record under OpaqueType
	}{
		{"cooked", 113, "0000 0001 0006 aabbccddeeff0000 8100 01", "020000000002 aabbccddeeff 8100 01"},
		{"cooked LLC", 113, "0000 0001 0000 0000000000000000 0004 4242", made + "000c 4242"},
		{"cooked netlink", 113, "0000 0338 0000 0000000000000000 0800 45", ""},
		{"cooked, short", 113, "0000 0001", ""},
		{"cooked v2", 276, "86dd 0000 00000002 0001 01 06 aabbccddeeff0000 60", "ffffffffffff aabbccddeeff 86dd 60"},
		{"raw IPv4", 101, "45", made + "0800 45"},
		{"raw IPv6", 229, "60", made + "86dd 60"},
		{"raw other", 101, "10", ""},
		{"PPP", 9, "ff03 0281 00", made + "8847 00"},
		{"PPP unframed", 9, "0057 60", made + "86dd 60"},
		{"PPP compressed", 50, "21 45", made + "0800 45"},
		{"PPP LCP", 9, "ff03 c021 09", ""},
		{"HDLC under PPP", 50, "0f00 0800 45", made + "0800 45"},
		{"HDLC", 104, "0f00 8847 00", made + "8847 00"},
		{"HDLC keepalive", 104, "8f00 8035 00", ""},
		{"null", 0, "1e000000 60", made + "86dd 60"},
		{"loop", 108, "00000002 45", made + "0800 45"},
		{"null OSI", 0, "07000000 45", ""},
	} {
		var opaque uint64
		if c.want == "" {
			c.want, opaque = made+"88b5"+c.record, 1
		}
		data := unhex(t, c.record)
		counts := expect(t, c.name, little.pcap(magicNano, c.link, data, len(data)+10),
			frame.Frame{Time: 7e9 + 5, Data: unhex(t, c.want), Missing: 10})
		if counts.Opaque != opaque {
			t.Errorf("%s: %d opaque", c.name, counts.Opaque)
		}
	}
}

func TestCutAtEveryByte(t *testing.T) {
	want := samples(6)
	for _, ng := range []bool{false, true} {
		for n := range want {
			whole, next := encode(t, ng, want[:n]), encode(t, ng, want[:n+1])
			for end := len(whole); end < len(next); end++ {
				got, counts, err := decode(next[:end])
				if err != nil || len(got) != n || counts.CutShort != (end > len(whole)) {
					t.Fatalf("pcapng %v cut at %d: %d frames, %+v, %v", ng, end, len(got), counts, err)
				}
			}
		}
	}
	zipped := gzipped(t, encode(t, true, samples(500)))
	if got, counts, err := decode(zipped[:len(zipped)/2]); err != nil || len(got) == 0 || !counts.CutShort {
		t.Errorf("gzip cut in half: %d frames, %+v, %v", len(got), counts, err)
	}
}

func TestRefusals(t *testing.T) {
	m := little
	ng := slices.Concat(m.section(), m.iface(1))
	badSum := gzipped(t, ng)
	badSum[len(badSum)-6]++
	for want, file := range map[string][]byte{
		"is empty":                           nil,
		"inside its file header":             ng[:20],
		"not pcap or pcapng":                 []byte("ports: [west, east]"),
		"unpack it first":                    []byte("\xfd7zXZ\x00"),
		"saved as text":                      bytes.ReplaceAll(ng, []byte("\n"), []byte("\r\n")),
		"packet 1: 262145 bytes is over":     m.pcap(magicNano, 1, payload, frame.MaxLen+1),
		"packet 2: 4294967295 bytes is over": slices.Concat(m.pcap(magicNano, 1, payload, 19), m.words(0, 0, math.MaxUint32, 0)),
		"packet 1: 1073741824 bytes is over": slices.Concat(ng, m.words(6, 1<<30)),
		"impossible length 0":                slices.Concat(ng, m.words(9, 0)),
		"impossible length 16":               slices.Concat(ng, m.block(6, m.words(0))),
		"two lengths differ":                 slices.Concat(ng, m.words(9, 12, 16)),
		"interface 1 is not described":       slices.Concat(ng, m.packet(1, 0, payload)),
		"interface 0 is not described":       slices.Concat(ng, m.section(), m.packet(0, 0, payload)),
		"longer than its block":              slices.Concat(ng, m.block(6, m.words(0, 0, 0, 1, 1))),
		"over 65536 interfaces":              slices.Concat(ng, bytes.Repeat(m.iface(1), maxInterfaces)),
		"invalid checksum":                   badSum,
	} {
		if _, _, err := decode(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestNoAllocationPerPacket(t *testing.T) {
	const n = 1000
	cooked := slices.Concat(big.section(), big.iface(113), bytes.Repeat(big.packet(0, 1, payload), n+1))
	for i, file := range [][]byte{encode(t, false, samples(n+1)), cooked} {
		r, err := NewReader(bytes.NewReader(file), "test")
		must(t, err)
		w := NewWriter(io.Discard, i == 1)
		allocs := testing.AllocsPerRun(n, func() {
			f, err := r.Next()
			if err != nil || w.Write(f) != nil {
				t.FailNow()
			}
		})
		if allocs != 0 {
			t.Errorf("file %d: %v allocations a packet", i, allocs)
		}
	}
}

// FuzzReader checks that whatever is read is a legal frame that survives being written.
func FuzzReader(f *testing.F) {
	f.Add(mixedSections())
	f.Add(gzipped(f, mixedSections()))
	for _, link := range []uint32{0, 1, 9, 101, 104, 113, 276, 0x24000001} {
		f.Add(big.pcap(magicMicro, link, []byte("\xff\x03\x00\x21 and a longer tail"), 60))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		if len(file) > 4096 {
			return // a longer one only repeats the same records, slowly
		}
		frames, counts, _ := decode(file)
		if counts.Packets != uint64(len(frames)) {
			t.Fatalf("%d frames, but %+v", len(frames), counts)
		}
		for _, got := range frames {
			if got.Time < 0 || got.Missing < 0 || len(got.Data)+got.Missing > frame.MaxLen {
				t.Fatalf("illegal frame %+v", got)
			}
		}
		if len(frames) > 0 {
			expect(t, "written and read again", encode(t, true, frames), frames...)
		}
	})
}
