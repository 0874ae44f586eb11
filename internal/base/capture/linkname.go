package capture

// #cgo LDFLAGS: -lpcap
// #include <pcap/pcap.h>
import "C"

import "fmt"

// renumbered holds the link types that libpcap knows by another number than files do.
var renumbered = map[linkType]C.int{
	100: C.DLT_ATM_RFC1483,
	102: C.DLT_SLIP_BSDOS,
	103: C.DLT_PPP_BSDOS,
	106: C.DLT_ATM_CLIP,
}

// String gives the number, with the name and description that tcpdump prints.
func (l linkType) String() string {
	dlt, ok := renumbered[l]
	if !ok {
		dlt = C.int(l)
	}
	switch name := C.pcap_datalink_val_to_name(dlt); {
	case name != nil:
		return fmt.Sprintf("%d (%s, %s)", l, C.GoString(name), C.GoString(C.pcap_datalink_val_to_description(dlt)))
	case dlt >= C.DLT_USER0 && dlt <= C.DLT_USER15:
		return fmt.Sprintf("%d (USER%d, for private use)", l, dlt-C.DLT_USER0)
	}
	return fmt.Sprintf("%d (unknown to libpcap)", l)
}

func unsupported(link string) error {
	return fmt.Errorf("link type %s is not supported; capture on Ethernet, Linux cooked, raw IP, PPP, Cisco HDLC or loopback", link)
}
