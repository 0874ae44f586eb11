/* The routes that push up to four labels or none, in a loop of their own. */
#include "plain.h"

_Static_assert(PLAIN_PUSH_MAX *LABEL_LEN <= GROWTH_MAX, "a packet that is not large has room");

/* Stack entries, at any alignment. */
typedef uint32_t entries
	__attribute__((vector_size(PLAIN_PUSH_MAX * LABEL_LEN), aligned(1), may_alias));

/*
 * Reports whether there was headroom. With a next hop, n, the frame gets that one's header, and
 * otherwise keeps its own.
 */
static __rte_always_inline bool push_one(struct burst *b, size_t i, const struct action *a,
					 const struct nexthop *n, const struct tcmap *map, bool v6,
					 bool labelled)
{
	struct rte_mbuf *m = b->mbuf[i];
	uint8_t *ip = b->l3[i];
	const size_t stack = labelled ? (size_t)a->count * LABEL_LEN : 0,
		     l2_len = n ? n->l2_len : b->l2_len[i];
	const int grow = stack + l2_len - b->l2_len[i];
	if (unlikely(grow > m->data_off))
		return false;
	const struct link_header header = n ? nexthop_header(n) : link_header_read(ip, l2_len);
	burst_resize(b, i, grow);
	const uint8_t ttl = v6 ? --ip[IPV6_HOPS] : ipv4_decrement_ttl(ip);

	if (labelled) {
		/* One store for any stack. What it spoils before the top label is written next. */
		const size_t tc = map->tc_of_ds[b->ds[i]];
		b->ds[i] = map->ds_of_tc[tc];
		((entries *)ip)[-1] =
			((const entries *)(a->labels + PUSH_MAX))[-1] |
			(uint32_t)(tc * RTE_BE32(1 << LABEL_TC_SHIFT) + ttl * RTE_BE32(1));
		b->l3[i] = ip -= stack;
		store_be16(ip - 2, RTE_ETHER_TYPE_MPLS);
	}
	link_header_write(ip, l2_len, header);
	if (n) {
		b->l2_len[i] = l2_len;
		if (unlikely(!link_header_is_resolved(header)))
			b->unresolved |= BIT(i);
	}
	return true;
}

/* Does those in mask whose entries are of one kind, and returns the others. */
static __rte_always_inline mask_t push_each(struct burst *b, mask_t mask, const struct tcmap *map,
					    bool v6, enum plain kind)
{
	mask_t left = 0;
	FOR_EACH (i, mask) {
		const struct action *a = b->action[i];
		if (a->plain != kind ||
		    !(a->nexthop ? push_one(b, i, a, a->nexthop, map, v6, kind == PLAIN_PUSH)
				 : push_one(b, i, a, NULL, map, v6, kind == PLAIN_PUSH)))
			left |= BIT(i);
	}
	return left;
}

mask_t plain_push(struct burst *b, mask_t mask, const struct mplslabel_table *t)
{
	FOR_EACH (i, mask & b->large)
		if (!surely_fits(b, i, b->action[i], b->action[i]->count * LABEL_LEN, t))
			mask &= ~BIT(i);
	const struct tcmap *map = t->only_map;
	const mask_t others = push_each(b, mask & b->ipv4, map, false, PLAIN_PUSH) |
			      push_each(b, mask & b->ipv6, map, true, PLAIN_PUSH);
	const mask_t left = push_each(b, others & b->ipv4, map, false, PLAIN_ROUTE) |
			    push_each(b, others & b->ipv6, map, true, PLAIN_ROUTE);
	mplslabel_set_labelled(b, mask & ~others);
	return mask & ~left;
}
