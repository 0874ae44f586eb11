package trace

import (
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

var (
	filterWord = regexp.MustCompile(`[A-Za-z0-9_][-_.:A-Za-z0-9]*`)
	numeric    = regexp.MustCompile(`^(0[xX][0-9a-fA-F]+|\d+)([-.:](0[xX][0-9a-fA-F]+|\d+))*$`)

	// The words of pcap-filter(7) that apply to Ethernet and need no look-up.
	filterKeywords = strings.Fields(`and or not src dst host net mask port portrange proto less greater len length
		ether ip ip6 arp rarp tcp udp sctp icmp icmp6 igmp pim vrrp ah esp vlan mpls geneve pppoed pppoes stp llc iso isis
		broadcast multicast tcpflags icmptype icmpcode icmp6type icmp6code`)
	namedValue = regexp.MustCompile(`^(tcp-(fin|syn|rst|push|ack|urg|ece|cwr)|icmp-(echo|echoreply|unreach|timxceed)|icmp6-(echo|echoreply))$`)
)

// HostName returns a word of a filter that libpcap would look up as a name, or "".
func HostName(filter string) string {
	for _, word := range filterWord.FindAllString(filter, -1) {
		_, notAddr := netip.ParseAddr(word)
		_, notMAC := net.ParseMAC(word)
		if notAddr != nil && notMAC != nil && !numeric.MatchString(word) && !namedValue.MatchString(word) && !slices.Contains(filterKeywords, word) {
			return word
		}
	}
	return ""
}
