package capture

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestUnreadLinkTypesAreRefusedByName(t *testing.T) {
	m := little
	for link, name := range map[uint16]string{
		105: "IEEE802_11, 802.11", 127: "radiotap", 220: "USB_LINUX_MMAPPED", 239: "NFLOG",
		100: "ATM_RFC1483", 106: "ATM_CLIP", 149: "USER2", 60000: "unknown",
	} {
		ng := slices.Concat(m.section(), m.iface(link), m.packet(0, 0, payload))
		for format, file := range map[string][]byte{
			"pcap":             m.pcap(magicNano, uint32(link), payload, 19),
			"joined pcap":      slices.Concat(m.pcap(magicNano, 1, payload, 19), m.pcap(magicNano, uint32(link), payload, 19)),
			"pcapng":           ng,
			"cut pcapng":       slices.Concat(ng, m.words(6)),
			"an idle Ethernet": slices.Concat(ng, m.iface(1)),
		} {
			_, _, err := decode(file)
			if text := fmt.Sprint(err); !strings.Contains(text, fmt.Sprintf("link type %d (", link)) || !strings.Contains(text, name) {
				t.Errorf("%s of %s: got %v", format, name, err)
			}
		}
	}
}

func TestUnreadLinkTypeBeforeOneThatIsRead(t *testing.T) {
	m := little
	frames, counts, err := decode(slices.Concat(m.section(), m.iface(105), m.packet(0, 0, payload), m.iface(1), m.packet(1, 0, payload)))
	if err != nil || len(frames) != 2 || counts.Opaque != 1 || !strings.Contains(counts.UnreadLink, "802.11") {
		t.Errorf("%d frames, %+v, %v", len(frames), counts, err)
	}
}
