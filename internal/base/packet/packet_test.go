package packet

import (
	"encoding/hex"
	"net/netip"
	"reflect"
	"testing"
)

func sample() Packet {
	return Packet{
		SrcMAC: MAC{2, 0, 0, 0, 0, 1}, DstMAC: MAC{2, 0, 0, 0, 0, 2},
		Src: netip.MustParseAddr("192.0.2.1"), Dst: netip.MustParseAddr("198.51.100.1"),
		TOS: 0xba, TTL: 64, SrcPort: 5000, DstPort: 6000, Payload: []byte("abc"),
	}
}

func TestParseReturnsWhatWasBuilt(t *testing.T) {
	for name, change := range map[string]func(*Packet){
		"plain":   func(*Packet) {},
		"options": func(p *Packet) { p.DF, p.Options = true, []byte{1, 148, 4, 0, 0, 1, 0, 0} },
		"tags":    func(p *Packet) { p.Tags = []Tag{{0x88a8, 5, 10}, {0x8100, 0, 20}} },
		"labels":  func(p *Packet) { p.Labels = []Label{{100, 5, 63}, {0, 7, 1}} },
		"IPv6": func(p *Packet) {
			p.Src, p.Dst = netip.MustParseAddr("2001:db8::1"), netip.MustParseAddr("2001:db8::2")
		},
	} {
		want := sample()
		change(&want)
		frame := want.Bytes()
		want.Size = len(frame)
		got, err := Parse(frame)
		if err != nil || !got.ChecksumOK || !reflect.DeepEqual(got.Packet, want) {
			t.Errorf("%s: got %+v, %v\nwant %+v", name, got, err, want)
		}
	}
}

func TestHeadersOnTheWire(t *testing.T) {
	p := sample()
	p.Tags, p.Labels, p.Size = []Tag{{ID: 7}}, []Label{{100, 5, 63}}, 100
	frame := p.Bytes()
	const want = "020000000002020000000001" + "81000007" + "8847" + "00064b3f" + "45ba004e"
	if got := hex.EncodeToString(frame[:len(want)/2]); got != want || len(frame) != 100 {
		t.Errorf("got %d bytes starting %s, want 100 starting %s", len(frame), got, want)
	}
}

func TestParseSeesAWrongChecksum(t *testing.T) {
	frame := sample().Bytes()
	frame[15] ^= 1
	if got, err := Parse(frame); err != nil || got.ChecksumOK {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestBuildRefusesImpossiblePackets(t *testing.T) {
	for name, change := range map[string]func(*Packet){
		"too small":      func(p *Packet) { p.Size = 44 },
		"mixed families": func(p *Packet) { p.Dst = netip.IPv6Loopback() },
		"odd options":    func(p *Packet) { p.Options = []byte{1} },
		"long option":    func(p *Packet) { p.Options = []byte{7, 9, 0, 0} },
	} {
		p := sample()
		change(&p)
		if _, err := p.Build(); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
