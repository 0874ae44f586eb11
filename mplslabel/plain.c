#include "plain.h"
#include "marks.h"

static inline void grow_mbuf(struct rte_mbuf *m, uint32_t len, int grow)
{
	m->pkt_len = len + grow;
	m->data_len += grow;
	m->data_off -= grow;
}

/* One move of 16 bytes takes the MACs and a tag, so a packet with more tags is left out. */
static __rte_always_inline mask_t push_each(struct burst *b, mask_t mask,
					    const struct mplslabel_table *t, bool v6, bool tagged)
{
	const struct tcmap *map = t->only_map;
	const unsigned l2_len = ETH_LEN + (tagged ? TAG_LEN : 0);
	const uint32_t longest = t->least_mtu + l2_len - LABEL_LEN;
	struct rte_mbuf *const *mbuf = b->mbuf;

	FOR_EACH (i, mask) {
		const struct action *a = b->action[i];
		struct rte_mbuf *m = mbuf[i];
		uint8_t *ip = b->l3[i];
		const uint32_t len = b->len[i], ttl = ip_ttl(ip, v6);
		if (unlikely(!a->plain || ttl <= 1 || len > longest || m->data_off < LABEL_LEN ||
			     (tagged && burst_l2_len(b, i) != l2_len))) {
			mask &= ~BIT(i);
			continue;
		}
		const unsigned tc = map->tc_of_ds[b->ds[i]];
		const uint32_t label = rte_be_to_cpu_32(a->labels[PUSH_MAX - 1]) +
				       (tc << LABEL_TC_SHIFT) + LABEL_BOTTOM + ttl - 1;
		b->ds[i] = map->ds_of_tc[tc];
		b->l3[i] = ip - LABEL_LEN;
		b->len[i] = len + LABEL_LEN;
		grow_mbuf(m, len, LABEL_LEN);

		memmove(ip - l2_len - LABEL_LEN, ip - l2_len, 16);
		store_be16(ip - LABEL_LEN - 2, RTE_ETHER_TYPE_MPLS);
		store_be32(ip - LABEL_LEN, label);
		if (v6)
			ip[IPV6_HOPS]--;
		else
			ipv4_decrement_ttl(ip);
	}
	return mask;
}

mask_t plain_push(struct burst *b, mask_t mask, const struct mplslabel_table *t)
{
	/* From a port with no wire, only a steered packet has a way out. */
	mask &= ~b->opaque & (b->ports[b->in].wire == PORT_NONE ? b->steered : mask);
	const mask_t ipv4 = mask & b->ipv4, ipv6 = mask & b->ipv6, tagged = b->tagged;
	return push_each(b, ipv4 & ~tagged, t, false, false) |
	       push_each(b, ipv4 & tagged, t, false, true) |
	       push_each(b, ipv6 & ~tagged, t, true, false) |
	       push_each(b, ipv6 & tagged, t, true, true);
}

/* Reports whether it did. A mark that the IP header has already needs no handing down. */
static inline bool pop_to_ipv4(struct burst *b, unsigned i, const struct mplslabel_table *t,
			       const struct action *a, uint32_t entry)
{
	struct rte_mbuf *m = b->mbuf[i];
	uint8_t *ip = b->l3[i] + LABEL_LEN;
	if (unlikely(!(entry & LABEL_BOTTOM) || m->data_len < ETH_LEN + LABEL_LEN + IPV4_LEN ||
		     ip[0] != RTE_IPV4_VHL_DEF))
		return false;

	if (ip[1] != b->ds[i] || !t->interior) {
		b->popped |= BIT(i);
		b->congested |= (mask_t)ds_is_cm(t, b->ds[i]) << i;
		b->pop_action[i] = a;
		b->phb[i] = b->ds[i];
		b->ds[i] = ip[1];
	}
	b->l3[i] = ip;
	grow_mbuf(m, b->len[i], -LABEL_LEN);
	b->len[i] -= LABEL_LEN;

	memmove(ip - ETH_LEN, ip - ETH_LEN - LABEL_LEN, ETH_MACS_LEN);
	store_be16(ip - 2, RTE_ETHER_TYPE_IPV4);
	ipv4_set_word(ip, IPV4_TTL, word_of(entry - 1, ip[IPV4_PROTO]));
	return true;
}

mask_t plain_switch(struct burst *b, mask_t mask, const struct mplslabel_table *table,
		    const struct route_table *routes)
{
	/* A copy, since a write to a packet could otherwise be a write to the table. */
	const struct mplslabel_table t = *table;
	const uint32_t longest = t.least_mtu + ETH_LEN;
	const bool wire = b->ports[b->in].wire != PORT_NONE;
	mask_t popped = 0;
	mask &= ~b->tagged;

	FOR_EACH (i, mask) {
		uint8_t *label = b->l3[i];
		const uint32_t entry = load_be32(label);
		const struct action *a = route_of_label(routes, entry >> LABEL_SHIFT);
		const bool steered = a->port != PORT_NONE;
		if (unlikely(!a->plain || (uint8_t)entry <= 1 || b->len[i] > longest ||
			     !(wire || steered))) {
			mask &= ~BIT(i);
			continue;
		}
		if (a->op == OP_FORWARD) {
			store_be32(label, rte_be_to_cpu_32(a->labels[PUSH_MAX - 1]) +
						  (entry & ((1 << LABEL_SHIFT) - 1)) - 1);
		} else if (pop_to_ipv4(b, i, &t, a, entry)) {
			popped |= BIT(i);
		} else {
			mask &= ~BIT(i);
			continue;
		}
		b->action[i] = a;
		if (!t.interior)
			b->aggregate[i] = a->aggregate;
		if (steered)
			route_assign(b, i, a);
	}
	b->routed |= mask;
	b->mpls &= ~popped;
	b->ipv4 |= popped;
	return mask;
}
