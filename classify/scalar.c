#include "classify.h"

/* Copies a chain whose headers may cross segments, so that its first segment is full. */
static bool pull_up(struct burst *b, unsigned i)
{
	struct rte_mbuf *m = b->mbuf[i];
	struct rte_mbuf *copy = rte_pktmbuf_copy(m, m->pool, 0, UINT32_MAX);
	if (copy == NULL) {
		burst_drop(b, i, DROP_NO_BUFFER);
		return false;
	}
	rte_pktmbuf_free(m);
	b->mbuf[i] = copy;
	return true;
}

/* Reports whether the len bytes at l3 start with a whole IP header or label of that EtherType. */
static __rte_always_inline bool read_header(struct burst *b, unsigned i, const struct tcmap *map,
					    uint16_t type, const uint8_t *l3, unsigned len)
{
	if (type == RTE_ETHER_TYPE_IPV4 && ip_version(l3, len) == 4) {
		b->ipv4 |= BIT(i);
		b->ds[i] = ip_ds(l3, false);
	} else if (type == RTE_ETHER_TYPE_IPV6 && ip_version(l3, len) == 6) {
		b->ipv6 |= BIT(i);
		b->ds[i] = ip_ds(l3, true);
	} else if (type == RTE_ETHER_TYPE_MPLS && len >= LABEL_LEN) {
		b->mpls |= BIT(i);
		b->ds[i] = map->ds_of_tc[label_tc(l3)];
	} else {
		return false;
	}
	return true;
}

static uint16_t ether_type_of(unsigned ppp_protocol)
{
	switch (ppp_protocol) {
	case 0x0021:
		return RTE_ETHER_TYPE_IPV4;
	case 0x0057:
		return RTE_ETHER_TYPE_IPV6;
	case 0x0281:
		return RTE_ETHER_TYPE_MPLS;
	default:
		return 0;
	}
}

/* RFC 2516 6. Its length field is left unread, so that a wrong one evades no policing. */
static __rte_noinline void read_session(struct burst *b, unsigned i, const struct tcmap *map,
					uint8_t *pppoe, unsigned len)
{
	const uint16_t session_data = 0x1100; /* version 1, type 1, code 0 */
	if (len < PPPOE_LEN + PPP_LEN || load_be16(pppoe) != session_data)
		return;
	/* RFC 1661 6.5: a compressed protocol field is its odd last byte alone. */
	const bool compressed = pppoe[PPPOE_LEN] & 1;
	const unsigned protocol = compressed ? pppoe[PPPOE_LEN] : load_be16(pppoe + PPPOE_LEN);
	const unsigned skip = PPPOE_LEN + PPP_LEN - compressed;
	if (!read_header(b, i, map, ether_type_of(protocol), pppoe + skip, len - skip))
		return;
	b->l3[i] = pppoe + skip;
	b->l2_len[i] += skip;
	b->ppp_len[i] = skip;
	b->pppoe |= BIT(i);
}

void classify_one(struct burst *b, unsigned i, const struct tcmap *map)
{
	b->len[i] = b->mbuf[i]->pkt_len;
	b->ds[i] = 0;
	if (unlikely(b->mbuf[i]->data_len < RTE_MIN(b->len[i], (uint32_t)HEADERS_MAX)) &&
	    !pull_up(b, i))
		return;

	uint8_t *frame = burst_frame(b, i);
	unsigned len = b->mbuf[i]->data_len, at = ETH_LEN;
	b->l3[i] = frame;
	b->l2_len[i] = 0;
	if (unlikely(len < ETH_LEN))
		return;
	while (is_tag(load_be16(frame + at - 2)) && at + TAG_LEN <= len &&
	       at < ETH_LEN + TAGS_MAX * TAG_LEN)
		at += TAG_LEN;

	b->l2_len[i] = at;
	uint8_t *l3 = b->l3[i] = frame + at;
	const uint16_t type = load_be16(l3 - 2);
	if (!read_header(b, i, map, type, l3, len - at) && type == RTE_ETHER_TYPE_PPPOE_SESSION)
		read_session(b, i, map, l3, len - at);
}
