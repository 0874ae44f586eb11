/* The entries that swap one label for one, or pop the last down to IP, in loops of their own. */
#include "marks.h"
#include "plain.h"
#include "stack.h"

/* Labelled packets, by what is still to be done with them. */
struct work {
	mask_t paths, pops, left;
};

/* Finds each packet's entry unless it is known, and does the swaps among them. */
static __rte_always_inline struct work swap_each(struct burst *b, mask_t mask,
						 const struct route_table *routes, bool known)
{
	/* A copy, since a write to a packet could otherwise be a write to the table. */
	const struct route_table r = *routes;
	struct work w = {0};
	mask_t steered = 0;
	FOR_EACH (i, mask) {
		uint8_t *label = b->l3[i];
		const uint32_t entry = load32(label);
		const struct action *a = known ? b->action[i] : route_of_label(&r, label);
		b->action[i] = a;
		if (a->port != PORT_NONE) {
			b->out[i] = a->port;
			steered |= BIT(i);
		}
		if (a->plain == PLAIN_SWAP && likely(entry & RTE_BE32(0xfe)))
			store32(label,
				a->labels[PUSH_MAX - 1] + (entry & RTE_BE32(0xfff)) - RTE_BE32(1));
		else if (a->plain == PLAIN_POP)
			w.pops |= BIT(i);
		else if (a->op == OP_PATHS)
			w.paths |= BIT(i);
		else
			w.left |= BIT(i);
	}
	b->steered |= steered;
	return w;
}

static void choose_paths(struct burst *b, mask_t mask, const struct route_table *routes)
{
	FOR_EACH (i, mask) {
		if (unlikely(b->action[i]->payload != PAYLOAD_IP)) {
			b->action[i] = route_label_path(b, i, b->action[i], routes);
			mask &= ~BIT(i);
		}
	}
	if (mask)
		route_choose_paths(b, mask, routes);
}

/* Leaves the label's mark for the route stage, which knows the way out. */
static inline void keep_mark(struct burst *b, size_t i, const struct mplslabel_table *t, uint8_t ds)
{
	b->congested |= (mask_t)ds_is_cm(t, b->ds[i]) << i;
	b->pop_action[i] = b->action[i];
	b->phb[i] = b->ds[i];
	b->ds[i] = ds;
}

/* Pops those in mask that have IP of one version beneath, and returns them. */
static __rte_always_inline mask_t pop_each(struct burst *b, mask_t mask,
					   const struct mplslabel_table *t, bool again, bool v6)
{
	const unsigned always = t->transit ? 0 : 0x100;
	mask_t marked = 0;
	FOR_EACH (i, mask) {
		uint8_t *ip = b->l3[i] + LABEL_LEN;
		/* The label's last two bytes, and the first of the IP header. */
		const uint32_t seam = load32(ip - 2);
		const uint32_t bits = RTE_BE32(v6 ? 0x0100f000 : 0x0100ff00),
			       want = RTE_BE32(v6 ? 0x01006000 : 0x01004500);
		if (unlikely((seam & bits) != want) ||
		    (v6 && unlikely(b->len[i] - b->l2_len[i] < LABEL_LEN + IPV6_LEN + PORTS_LEN))) {
			mask &= ~BIT(i);
			continue;
		}
		const int ttl = popped_ttl(b->action[i], again, ip[-1], ip_ttl(ip, v6));
		if (unlikely(ttl < 0)) {
			mask &= ~BIT(i);
			continue;
		}
		/* A mark that the IP header has already needs no handing down. */
		if ((ip_ds(ip, v6) | always) != b->ds[i])
			marked |= BIT(i);
		burst_move_link(b, i, -LABEL_LEN, ip_ether_type(v6));
		ip_set_ttl(ip, v6, ttl);
	}
	FOR_EACH (i, marked)
		keep_mark(b, i, t, ip_ds(b->l3[i], v6));
	b->popped |= marked;
	b->mpls &= ~mask;
	*(v6 ? &b->ipv6 : &b->ipv4) |= mask;
	return mask;
}

static __rte_always_inline mask_t pop_both(struct burst *b, mask_t mask,
					   const struct mplslabel_table *t, bool again)
{
	const mask_t ipv4 = mask ? pop_each(b, mask, t, again, false) : 0;
	return ipv4 | (mask & ~ipv4 ? pop_each(b, mask & ~ipv4, t, again, true) : 0);
}

mask_t plain_switch(struct burst *b, mask_t mask, const struct mplslabel_table *t,
		    const struct route_table *routes)
{
	FOR_EACH (i, mask & b->large)
		if (!surely_fits(b, i, route_of_label(routes, b->l3[i]), 0, t))
			mask &= ~BIT(i);
	struct work w = swap_each(b, mask, routes, false);
	if (w.paths) {
		choose_paths(b, w.paths, routes);
		const struct work chosen = swap_each(b, w.paths, routes, true);
		w.pops |= chosen.pops;
		w.left |= chosen.left;
	}
	const mask_t again = b->ports[b->in].routed ? w.pops & ~b->steered : 0;
	const mask_t popped = pop_both(b, again, t, true) | pop_both(b, w.pops & ~again, t, false);
	mask = (mask & ~w.left & ~w.pops) | popped;
	b->routed |= mask & ~again;
	if (!t->transit)
		FOR_EACH (i, mask)
			b->aggregate[i] = b->action[i]->aggregate;
	return mask;
}
