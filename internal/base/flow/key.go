// Package flow names flows by their 5-tuple.
package flow

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// Protocols are the IP protocols with a name in flows.
var Protocols = map[string]uint8{"icmp": 1, "tcp": 6, "udp": 17, "dccp": 33, "gre": 47, "esp": 50, "icmpv6": 58, "sctp": 132, "udplite": 136}

// UDP is the protocol of calls.
const UDP = 17

// HasPorts reports whether a protocol's ports tell its flows apart.
func HasPorts(proto uint8) bool {
	return proto == 6 || proto == 17 || proto == 33 || proto == 132 || proto == 136
}

// Key is a flow's 5-tuple. The ports are 0 for a protocol that has none.
//
// Its text is "udp,192.0.2.1:5000,198.51.100.1:6000".
type Key struct {
	Proto    uint8
	Src, Dst netip.AddrPort
}

// FromAnyPort returns the key with a source port of 0, which in a UDP flow stands for any.
// It returns another protocol's key as it is.
func (k Key) FromAnyPort() Key {
	if k.Proto == UDP {
		k.Src = netip.AddrPortFrom(k.Src.Addr(), 0)
	}
	return k
}

var protocolNames = func() (names [256]string) {
	for number := range names {
		names[number] = strconv.Itoa(number)
	}
	for name, number := range Protocols {
		names[number] = name
	}
	return names
}()

func (k Key) String() string {
	text, _ := k.MarshalText()
	return string(text)
}

// Parse reads a key's text.
func Parse(text string) (Key, error) {
	fields := strings.Split(text, ",")
	if len(fields) != 3 {
		return Key{}, fmt.Errorf("%.80q is not a flow; write it like udp,192.0.2.1:5000,198.51.100.1:6000", text)
	}
	proto, ok := Protocols[strings.ToLower(strings.TrimSpace(fields[0]))]
	if number, err := strconv.ParseUint(strings.TrimSpace(fields[0]), 10, 8); err == nil {
		proto, ok = uint8(number), true
	}
	if !ok {
		return Key{}, fmt.Errorf("%.80q is not a protocol; write udp, tcp, sctp or a number up to 255", fields[0])
	}
	src, err := parseEnd(fields[1], proto)
	if err != nil {
		return Key{}, err
	}
	dst, err := parseEnd(fields[2], proto)
	if err != nil {
		return Key{}, err
	}
	if src.Addr().Is4() != dst.Addr().Is4() {
		return Key{}, fmt.Errorf("%s and %s are of different families; a flow has one", src.Addr(), dst.Addr())
	}
	return Key{proto, src, dst}, nil
}

func parseEnd(text string, proto uint8) (netip.AddrPort, error) {
	text = strings.TrimSpace(text)
	end, err := netip.ParseAddrPort(text)
	if addr, bare := netip.ParseAddr(text); bare == nil && !HasPorts(proto) {
		end, err = netip.AddrPortFrom(addr, 0), nil
	}
	if err != nil || end.Addr().Zone() != "" {
		return end, fmt.Errorf("%.80q is not an address and port; write it like 192.0.2.1:5000 or [2001:db8::1]:5000", text)
	}
	if end.Port() != 0 && !HasPorts(proto) {
		return end, fmt.Errorf("%s has no ports; write %s alone", protocolNames[proto], end.Addr())
	}
	return end, nil
}

// MarshalText returns the key's text.
func (k Key) MarshalText() ([]byte, error) {
	text := append(make([]byte, 0, 48), protocolNames[k.Proto]...) // room for IPv4
	return k.Dst.AppendTo(append(k.Src.AppendTo(append(text, ',')), ',')), nil
}

// UnmarshalText is Parse.
func (k *Key) UnmarshalText(text []byte) (err error) {
	*k, err = Parse(string(text))
	return err
}
