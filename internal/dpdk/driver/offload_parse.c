/* Finds the headers of a merged frame. The kernel tells only where the innermost one starts. */
#include "offload.h"

#include <netinet/in.h>

#include <rte_ether.h>
#include <rte_ip.h>
#include <rte_tcp.h>
#include <rte_udp.h>

enum {
	PPPOE_PPP_LEN = 8,
	GRE_LEN = 8,	  /* with a checksum */
	ROUTING_LEFT = 3, /* offsets in an IPv6 Routing header */
	ROUTING_FINAL = 8,
	PROTO_ETHERNET = 143,
	PROTO_MPLS = 137,
};

/* An IP header with its options or extension headers. */
struct ip_span {
	uint32_t end; /* 0 if there is no such header */
	uint32_t dst; /* the final destination's address */
	uint32_t len; /* of the packet, as the header gives it */
	int proto;
};

static struct ip_span read_ipv6(const struct offloaded *f, uint32_t at)
{
	const struct rte_ipv6_hdr *ip = (const struct rte_ipv6_hdr *)(f->data + at);
	struct ip_span s = {
		.end = at + sizeof(*ip),
		.dst = at + offsetof(struct rte_ipv6_hdr, dst_addr),
		.len = ntohs(ip->payload_len) + sizeof(*ip),
		.proto = ip->proto,
	};

	while (s.end < f->l4 && (s.proto == IPPROTO_HOPOPTS || s.proto == IPPROTO_DSTOPTS ||
				 s.proto == IPPROTO_ROUTING)) {
		const uint8_t *ext = f->data + s.end;

		/* RFC 8200 section 8.1. Types 2 and 4, the ones in use, list it first. */
		if (s.proto == IPPROTO_ROUTING && ext[1] >= 2 && ext[ROUTING_LEFT] > 0)
			s.dst = s.end + ROUTING_FINAL;
		s.proto = ext[0];
		s.end += (ext[1] + 1) * 8;
	}
	return s;
}

/* Reads a header that ends no later than f->l4. */
static struct ip_span read_ip(const struct offloaded *f, uint32_t at)
{
	const struct rte_ipv4_hdr *ip = (const struct rte_ipv4_hdr *)(f->data + at);
	struct ip_span s = {0};

	if (at + sizeof(*ip) > f->l4)
		return s;
	if (f->data[at] >> 4 == 6)
		s = read_ipv6(f, at);
	else if (f->data[at] >> 4 == 4 && rte_ipv4_hdr_len(ip) >= sizeof(*ip))
		s = (struct ip_span){
			.end = at + rte_ipv4_hdr_len(ip),
			.dst = at + offsetof(struct rte_ipv4_hdr, dst_addr),
			.len = ntohs(ip->total_length),
			.proto = ip->next_proto_id,
		};
	return s.end <= f->l4 ? s : (struct ip_span){0};
}

/* Returns where the link's headers end, or 0 if no IP follows them. */
static uint32_t skip_link(struct offloaded *f)
{
	uint32_t at = RTE_ETHER_HDR_LEN;
	uint16_t type = ntohs(((const struct rte_ether_hdr *)f->data)->ether_type);

	while ((type == RTE_ETHER_TYPE_VLAN || type == RTE_ETHER_TYPE_QINQ) && at < f->l4) {
		type = ntohs(((const struct rte_vlan_hdr *)(f->data + at))->eth_proto);
		at += sizeof(struct rte_vlan_hdr);
	}
	switch (type) {
	case RTE_ETHER_TYPE_IPV4:
	case RTE_ETHER_TYPE_IPV6:
		return at;
	case RTE_ETHER_TYPE_PPPOE_SESSION:
		f->at.pppoe = at;
		return at + PPPOE_PPP_LEN;
	case RTE_ETHER_TYPE_MPLS:
		while (at < f->l4 && !(f->data[at + 2] & 1))
			at += 4;
		return at + 4;
	}
	return 0;
}

/*
 * A tunnel over UDP may have any port, so its header cannot be told. The IP header in it is known
 * by ending at f->l4, with the right protocol and length. Returns 0 if there is none.
 */
static uint32_t find_inner_ip(const struct offloaded *f, uint32_t from)
{
	enum {
		FARTHEST = 1024 /* bounds the work for one frame */
	};

	for (uint32_t back = sizeof(struct rte_ipv4_hdr); back <= FARTHEST && from + back <= f->l4;
	     back += 4) {
		const uint32_t at = f->l4 - back;
		const struct ip_span s = read_ip(f, at);

		if (s.end == f->l4 && s.len == f->len - at &&
		    s.proto == (offload_is_tcp(f) ? IPPROTO_TCP : IPPROTO_UDP))
			return at;
	}
	return 0;
}

static bool parse_tunnel(struct offloaded *f, uint32_t at, struct ip_span outer)
{
	uint32_t from = outer.end;

	f->at.outer_ip = at;
	f->at.outer_dst = outer.dst;
	switch (outer.proto) {
	case IPPROTO_UDP:
		f->at.udp = from;
		from += sizeof(struct rte_udp_hdr);
		break;
	case IPPROTO_GRE: /* only its checksum differs between segments (RFC 2784) */
		if (f->data[from] & 0x80) {
			f->at.gre = from;
			from += GRE_LEN;
		}
		break;
	case IPPROTO_IPIP:
	case IPPROTO_IPV6:
	case PROTO_ETHERNET:
	case PROTO_MPLS:
		break;
	default:
		return false;
	}
	f->at.ip = find_inner_ip(f, from);
	return f->at.ip != 0;
}

bool offload_is_tcp(const struct offloaded *f)
{
	return f->checksum == offsetof(struct rte_tcp_hdr, cksum);
}

bool offload_parse(struct offloaded *f)
{
	const bool tcp = offload_is_tcp(f);
	uint32_t payload = f->l4 + (tcp ? sizeof(struct rte_tcp_hdr) : sizeof(struct rte_udp_hdr));

	if (f->l4 < RTE_ETHER_HDR_LEN || payload > f->len || f->len - f->l4 > UINT16_MAX ||
	    (!tcp && f->checksum != offsetof(struct rte_udp_hdr, dgram_cksum)))
		return false;
	if (tcp)
		payload = RTE_MAX(payload, f->l4 + (f->data[f->l4 + 12] >> 4) * 4u);
	if (payload >= RTE_MIN(f->len, (uint32_t)UINT16_MAX))
		return false;
	f->at = (struct offload_layout){.payload = payload};

	const uint32_t at = skip_link(f);
	if (at == 0)
		return false;
	const struct ip_span first = read_ip(f, at);
	if (first.end == 0)
		return false;
	if (first.end < f->l4)
		return parse_tunnel(f, at, first);
	f->at.ip = at;
	return true;
}
