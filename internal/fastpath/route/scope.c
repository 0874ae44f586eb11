#include "scope.h"
#include "classify/flow.h"

enum {
	PROTO_EIGRP = 88,
	PROTO_OSPF = 89,
	PROTO_VRRP = 112,
};

enum {
	PORT_BGP = 179,
	PORT_RIP = 520,
	PORT_RIPNG = 521,
	PORT_BFD = 3784,
	PORT_BFD_ECHO = 3785,
	PORT_BFD_LAG = 6784,
};

/* Unspecified, link-local, multicast or broadcast. */
static bool is_link_address(const uint8_t *addr, bool v6)
{
	if (v6)
		return (load64(addr) | load64(addr + 8)) == 0 || ipv6_link_local(addr) ||
		       addr[0] == 0xff;
	return addr[0] == 0 || ipv4_link_local(addr) || addr[0] >> 4 == 0xe ||
	       load32(addr) == UINT32_MAX;
}

/* RFC 4861, with inverse discovery (RFC 3122) and certification paths (RFC 3971). */
static bool is_discovery(uint8_t icmpv6_type)
{
	return (icmpv6_type >= 133 && icmpv6_type <= 137) || icmpv6_type == 141 ||
	       icmpv6_type == 142 || icmpv6_type == 148 || icmpv6_type == 149;
}

/* Routers that meet by multicast go on by unicast, which a hop in between would break. */
bool scope_is_routing_protocol(const struct flow_key *key)
{
	switch (key->proto) {
	case IPPROTO_IGMP:
	case IPPROTO_RSVP:
	case PROTO_EIGRP:
	case PROTO_OSPF:
	case IPPROTO_PIM:
	case PROTO_VRRP:
		return true;
	case IPPROTO_TCP:
		return key->src_port == PORT_BGP || key->dst_port == PORT_BGP;
	case IPPROTO_UDP:
		return key->dst_port == PORT_RIP || key->dst_port == PORT_RIPNG ||
		       key->dst_port == PORT_BFD || key->dst_port == PORT_BFD_ECHO ||
		       key->dst_port == PORT_BFD_LAG;
	default:
		return false;
	}
}

bool scope_is_link(const struct burst *b, unsigned i)
{
	const uint8_t *ip = b->l3[i];
	const bool v6 = mask_has(b->ipv6, i);
	const unsigned room = burst_room(b, i, ip);
	struct flow_key key;
	const struct flow_parse p = classify_flow(ip, v6, room, &key);
	if (burst_frame(b, i)[0] & 1 || is_link_address(key.src, v6) ||
	    is_link_address(key.dst, v6))
		return true;
	/* Ports and types show only in a first fragment, and a datagram must go one way. */
	if (p.fragment != NOT_FRAGMENT)
		key.src_port = key.dst_port = 0;
	else if (v6 && key.proto == IPPROTO_ICMPV6)
		return p.l4 < room && is_discovery(ip[p.l4]);
	/* For one hop, a sender uses 1, some makers 2, and RFC 5082 255. */
	const uint8_t ttl = ip_ttl(ip, v6);
	return (ttl == 1 || ttl == 2 || ttl == 255) && scope_is_routing_protocol(&key);
}
