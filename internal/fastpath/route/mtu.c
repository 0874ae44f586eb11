/* Packets too big for their next link (RFC 3032 3.4 and 3.5). */
#include "route.h"

/* RFC 791: a fragment has room for the longest header and eight bytes. */
enum {
	FRAGMENT_MIN = 68
};

/* 2000::/3 or fc00::/7. */
static bool is_routable(const uint8_t *ipv6_addr)
{
	return ipv6_addr[0] >> 5 == 1 || ipv6_addr[0] >> 1 == 0x7e;
}

/* IPv6 has no checksum to tell it from a pseudowire's frame whose MAC starts with 6. */
static bool passes_for_ipv6(const uint8_t *p)
{
	const uint16_t type = load_be16(p + ETH_MACS_LEN);
	return is_routable(p + IPV6_SRC) && is_routable(p + IPV6_DST) && !is_tag(type) &&
	       type != RTE_ETHER_TYPE_IPV4 && type != RTE_ETHER_TYPE_IPV6 &&
	       type != RTE_ETHER_TYPE_MPLS && type != RTE_ETHER_TYPE_PPPOE_SESSION;
}

/* Returns how many of the len bytes from ip on follow an IP packet, or 0 if that is in doubt. */
static unsigned trailer_len(const uint8_t *ip, unsigned version, unsigned len, enum payload payload)
{
	const bool v6 = version == 6;
	if (version == 0 || ip_len(ip, v6) > len)
		return 0;
	/* A jumbogram, or a packet yet to be segmented, has a length of zero. */
	if (v6 ? ip_len(ip, v6) == IPV6_LEN && ip[IPV6_NEXT] != IPPROTO_NONE
	       : ip_len(ip, v6) < ipv4_header_len(ip))
		return 0;
	if (payload != PAYLOAD_IP && !(v6 ? passes_for_ipv6(ip) : ip_is_valid(ip, false, len)))
		return 0;
	return len - ip_len(ip, v6);
}

/* rte_pktmbuf_trim reaches only into a chain's last segment. */
static void trim(struct burst *b, unsigned i, unsigned bytes)
{
	struct rte_mbuf *head = b->mbuf[i], *last = head;
	unsigned left = b->len[i] = head->pkt_len -= bytes;
	for (head->nb_segs = 1; left > last->data_len; last = last->next, head->nb_segs++)
		left -= last->data_len;
	last->data_len = left;
	rte_pktmbuf_free(last->next);
	last->next = NULL;
	/* Offline, hash.usr counts the bytes that a capture's snap length cut off. */
	head->hash.usr -= RTE_MIN(head->hash.usr, bytes);
}

bool route_too_big(struct burst *b, unsigned i, int grow, enum payload payload)
{
	uint8_t *ip = mask_has(b->mpls, i) ? under_labels(b, i, b->l3[i]) : b->l3[i];
	if (ip == NULL || payload == PAYLOAD_ETHERNET) {
		burst_drop_too_big(b, i, b->out[i]);
		return false;
	}

	const unsigned version = ip_version(ip, burst_room(b, i, ip));
	const unsigned front = ip - burst_frame(b, i);
	const unsigned trailer = trailer_len(ip, version, b->len[i] - front, payload);
	if (trailer)
		trim(b, i, trailer);
	const int len = b->len[i] - front;
	const int usable = (int)b->ports[b->out[i]].mtu - (int)(ip - b->l3[i]) - grow;
	if (len <= usable)
		return true;

	/* Where the entry names no payload, it takes a right checksum and length to be IPv4. */
	if (version == 4 && usable >= FRAGMENT_MIN &&
	    !(load_be16(ip + IPV4_FRAGMENT) & RTE_IPV4_HDR_DF_FLAG) &&
	    ip_is_valid(ip, false, len)) {
		b->oversize |= BIT(i);
		return true;
	}
	b->usable_mtu[i] = RTE_MIN(RTE_MAX(usable, 0), UINT16_MAX);
	burst_alarm_at(b, b->out[i], ALARM_TOO_BIG, 1);
	burst_punt(b, i, PUNT_TOO_BIG);
	return false;
}
