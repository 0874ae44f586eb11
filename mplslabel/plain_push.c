/* The routes that push up to four labels or none, in a loop for each kind and family. */
#include "plain.h"

_Static_assert(PLAIN_PUSH_MAX *LABEL_LEN <= GROWTH_MAX, "a packet that is not large has room");

/* Ahead of the frame, the loops may touch so many bytes. */
#define HEADROOM (GROWTH_MAX + TAG_LEN)

/* Writes labels two at a time, so an odd one spoils the four bytes before it. */
static __rte_always_inline void write_stack(uint8_t *ip, const struct action *a, size_t stack,
					    size_t tc, size_t ttl)
{
	const uint8_t *end = (const uint8_t *)(a->labels + PUSH_MAX);
	uint64_t twice = RTE_BE32(1 << LABEL_TC_SHIFT) * 0x100000001;
	__asm__("" : "+r"(twice)); /* keeps the multiplication, which is shorter than shifts */
	const uint64_t fields = (ttl << 7 | tc) * twice;
	store64(ip - 8, load64(end - 8) | fields);
	if (unlikely(stack > 8))
		store64(ip - 16, load64(end - 16) | fields);
}

/* Does those in mask whose entries are of one kind, and returns the others. */
static __rte_always_inline mask_t push_each(struct burst *b, mask_t mask, const struct tcmap *map,
					    bool v6, enum plain kind)
{
	const bool labelled = kind == PLAIN_PUSH || kind == PLAIN_WIRE_PUSH;
	const bool via = kind == PLAIN_PUSH || kind == PLAIN_ROUTE;
	struct rte_mbuf *const *mbufs = b->mbuf;
	mask_t others = 0;
	FOR_EACH (i, mask) {
		const struct action *a = b->action[i];
		struct rte_mbuf *m = mbufs[i];
		if (unlikely(a->plain != kind) || unlikely(m->data_off < HEADROOM)) {
			others |= THIS_BIT(i);
			continue;
		}
		uint8_t *ip = b->l3[i];
		const size_t stack = labelled ? (size_t)a->count * LABEL_LEN : 0;
		const uint8_t ttl = v6 ? --ip[IPV6_HOPS] : ipv4_lower_ttl(ip, 1);
		uint8_t own[LINK_HEADER_MAX - 2]; /* without a tag, it starts in the headroom */
		memcpy(own, ip - LINK_HEADER_MAX, sizeof(own));
		if (labelled) {
			const size_t tc = map->tc_of_ds[b->ds[i]];
			b->ds[i] = map->ds_of_tc[tc];
			write_stack(ip, a, stack, tc, ttl);
			b->l3[i] = ip -= stack;
			store_be16(ip - 2, RTE_ETHER_TYPE_MPLS);
		}
		if (via) {
			const size_t l2_len = a->nexthop->l2_len;
			const struct link_header header = nexthop_header(a->nexthop);
			link_header_write(ip, l2_len, header);
			if (unlikely(!link_header_is_resolved(header)))
				b->unresolved |= THIS_BIT(i);
			if (labelled || l2_len != b->l2_len[i])
				burst_resize_mbuf(b, i, m, stack + l2_len - b->l2_len[i]);
			b->l2_len[i] = l2_len;
		} else if (labelled) {
			memcpy(ip - LINK_HEADER_MAX, own, sizeof(own));
			burst_resize_mbuf(b, i, m, stack);
		}
	}
	if (labelled)
		mplslabel_set_labelled(b, mask & ~others);
	return others;
}

/* Functions of their own, so that each has all the registers. */
#define LOOP(name, kind) \
	static __rte_noinline mask_t name(struct burst *b, mask_t mask, const struct tcmap *map, \
					  bool v6) \
	{ \
		return v6 ? push_each(b, mask, map, true, kind) \
			  : push_each(b, mask, map, false, kind); \
	}
LOOP(route, PLAIN_ROUTE)
LOOP(push, PLAIN_PUSH)
LOOP(wire_route, PLAIN_WIRE_ROUTE)
LOOP(wire_push, PLAIN_WIRE_PUSH)

mask_t plain_push(struct burst *b, mask_t mask, const struct mplslabel_table *t)
{
	FOR_EACH (i, mask & b->large)
		if (!surely_fits(b, i, b->action[i], b->action[i]->count * LABEL_LEN, t))
			mask &= ~BIT(i);
	/* The first packet that is left chooses the loop, which takes all that are like it. */
	for (mask_t left = mask; left;) {
		const size_t first = mask_first(left);
		const enum plain kind = b->action[first]->plain;
		const bool v6 = mask_has(b->ipv6, first);
		mask_t family = left & (v6 ? b->ipv6 : b->ipv4);
		left &= ~family;
		if (kind == PLAIN_PUSH)
			family = push(b, family, t->only_map, v6);
		else if (kind == PLAIN_WIRE_PUSH)
			family = wire_push(b, family, t->only_map, v6);
		else if (kind == PLAIN_ROUTE)
			family = route(b, family, t->only_map, v6);
		else if (kind == PLAIN_WIRE_ROUTE)
			family = wire_route(b, family, t->only_map, v6);
		mask &= ~(family & BIT(first));
		left |= family & ~BIT(first);
	}
	return mask;
}
