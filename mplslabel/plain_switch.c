/* The entries that swap one label for one, or pop the last down to IP, in loops of their own. */
#include "marks.h"
#include "plain.h"
#include "stack.h"

/* A loop this short waits for many cache misses at once. */
static __rte_noinline void find_each(struct burst *b, mask_t mask, const struct route_table *routes)
{
	const struct route_table copy = *routes; /* no write to the burst can change it */
	FOR_EACH (i, mask)
		b->action[i] = route_of_label(&copy, b->l3[i]);
}

/* Each of the loops does those in mask whose entries are of its kind, and returns the others. */

/* Takes only entries that all name a port, or all do not. */
static __rte_always_inline mask_t swap_alike(struct burst *b, mask_t mask, bool steered)
{
	mask_t others = 0;
	FOR_EACH (i, mask) {
		const struct action *a = b->action[i];
		uint8_t *label = b->l3[i];
		const uint32_t entry = load32(label);
		if (unlikely(a->plain != PLAIN_SWAP) ||
		    unlikely((a->port != PORT_NONE) != steered) ||
		    unlikely(!(entry & RTE_BE32(0xfe)))) {
			others |= THIS_BIT(i);
			continue;
		}
		if (steered)
			b->out[i] = a->port;
		store32(label, a->labels[PUSH_MAX - 1] + (entry & RTE_BE32(0xfff)) - RTE_BE32(1));
	}
	b->steered |= steered ? mask & ~others : 0;
	b->routed |= mask & ~others;
	return others;
}

static __rte_noinline mask_t swap_each(struct burst *b, mask_t mask)
{
	if (b->action[mask_first(mask)]->port != PORT_NONE)
		return swap_alike(b, mask, true);
	return b->ports[b->in].routed ? mask : swap_alike(b, mask, false);
}

/* Leaves the label's mark for the route stage, which knows the way out. */
static inline void keep_mark(struct burst *b, size_t i, const struct mplslabel_table *t, uint8_t ds)
{
	b->congested |= (mask_t)ds_is_cm(t, b->ds[i]) << i;
	b->pop_action[i] = b->action[i];
	b->phb[i] = b->ds[i];
	b->ds[i] = ds;
}

/* Takes only IP of one version, and entries that all name a port or all do not. */
static __rte_always_inline mask_t pop_alike(struct burst *b, mask_t mask,
					    const struct mplslabel_table *t, bool steered, bool v6)
{
	const bool again = !steered && b->ports[b->in].routed;
	const unsigned always = t->transit ? 0 : 0x100;
	struct rte_mbuf *const *mbufs = b->mbuf;
	mask_t others = 0, marked = 0;
	FOR_EACH (i, mask) {
		const struct action *a = b->action[i];
		uint8_t *label = b->l3[i], *ip = label + LABEL_LEN;
		const size_t l2_len = b->l2_len[i];
		/* The label's last two bytes, and the first of the IP header. */
		const uint32_t seam = load32(ip - 2) & RTE_BE32(v6 ? 0x0100f000 : 0x0100ff00);
		const int ttl = popped_ttl(a, again, ip[-1], ip_ttl(ip, v6));
		if (unlikely(a->plain != PLAIN_POP) ||
		    unlikely((a->port != PORT_NONE) != steered) ||
		    unlikely(seam != RTE_BE32(v6 ? 0x01006000 : 0x01004500)) || unlikely(ttl < 0) ||
		    (v6 && unlikely(b->len[i] - l2_len < LABEL_LEN + IPV6_LEN + PORTS_LEN))) {
			others |= THIS_BIT(i);
			continue;
		}
		if (steered)
			b->out[i] = a->port;
		/* A mark that the IP header has already needs no handing down. */
		if (unlikely((ip_ds(ip, v6) | always) != b->ds[i]))
			marked |= THIS_BIT(i);
		ip_set_ttl(ip, v6, ttl);
		link_header_write(ip, l2_len, link_header_read(label, l2_len));
		store_be16(ip - 2, ip_ether_type(v6));
		b->l3[i] = ip;
		burst_resize_mbuf(b, i, mbufs[i], -LABEL_LEN);
	}
	FOR_EACH (i, marked)
		keep_mark(b, i, t, ip_ds(b->l3[i], v6));
	mask &= ~others;
	b->popped |= marked;
	b->mpls &= ~mask;
	*(v6 ? &b->ipv6 : &b->ipv4) |= mask;
	b->steered |= steered ? mask : 0;
	b->routed |= again ? 0 : mask;
	return others;
}

static __rte_noinline mask_t pop_each(struct burst *b, mask_t mask, const struct mplslabel_table *t)
{
	const size_t first = mask_first(mask);
	const bool v6 = b->l3[first][LABEL_LEN] >> 4 == 6;
	if (b->action[first]->port == PORT_NONE)
		return v6 ? pop_alike(b, mask, t, false, true)
			  : pop_alike(b, mask, t, false, false);
	return v6 ? pop_alike(b, mask, t, true, true) : pop_alike(b, mask, t, true, false);
}

static __rte_noinline void choose_paths(struct burst *b, mask_t mask,
					const struct route_table *routes)
{
	FOR_EACH (i, mask)
		if (unlikely(b->action[i]->plain != PLAIN_PATHS))
			mask ^= THIS_BIT(i);
	route_choose_paths(b, mask, routes);
}

mask_t plain_switch(struct burst *b, mask_t mask, const struct mplslabel_table *t,
		    const struct route_table *routes)
{
	find_each(b, mask, routes);
	if (t->learns && !b->ports[b->in].routed)
		FOR_EACH (i, mask)
			if (b->action[i]->routed_only)
				mask &= ~BIT(i);
	FOR_EACH (i, mask & b->large)
		if (!surely_fits(b, i, b->action[i], 0, t))
			mask &= ~BIT(i);
	/* The first packet that is left chooses the loop, which takes all that are like it. */
	for (mask_t left = mask; left;) {
		const size_t first = mask_first(left);
		const struct action *a = b->action[first];
		if (a->op == OP_PATHS) {
			if (a->plain == PLAIN_PATHS)
				choose_paths(b, left, routes);
			else
				b->action[first] = route_label_path(b, first, a, routes);
			continue;
		}
		if (a->plain == PLAIN_SWAP)
			left = swap_each(b, left);
		else if (a->plain == PLAIN_POP)
			left = pop_each(b, left, t);
		mask &= ~(left & BIT(first));
		left &= ~BIT(first);
	}
	if (!t->transit)
		FOR_EACH (i, mask)
			b->aggregate[i] = b->action[i]->aggregate;
	return mask;
}
