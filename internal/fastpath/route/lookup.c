/* The longest-prefix match, and what becomes of a packet by its route. */
#include "route.h"
#include "scope.h"

_Static_assert(offsetof(struct action, port) == offsetof(struct action, op) + 1,
	       "one load tests both");

/* This network, loopback, link-local, multicast and reserved addresses are never routed. */
static bool ipv4_martian(const uint8_t *addr)
{
	return addr[0] == 0 || addr[0] == 127 || addr[0] >= 224 || ipv4_link_local(addr);
}

static bool ipv6_martian(const uint8_t *addr)
{
	bool unspecified_or_loopback = load64(addr) == 0 && rte_be_to_cpu_64(load64(addr + 8)) <= 1;
	return unspecified_or_loopback || addr[0] == 0xff || ipv6_link_local(addr);
}

static bool martian(const uint8_t *ip, bool v6)
{
	return v6 ? ipv6_martian(ip + IPV6_SRC) || ipv6_martian(ip + IPV6_DST)
		  : ipv4_martian(ip + IPV4_SRC) || ipv4_martian(ip + IPV4_DST);
}

static bool is_for_the_link(const uint8_t *ip, bool v6)
{
	return v6 ? ip[IPV6_DST] == 0xff || ipv6_link_local(ip + IPV6_DST) : ip[IPV4_DST] >= 224;
}

/* Reports whether a router may forward the packet, and otherwise disposes of it. */
static bool check_as_router(struct burst *b, unsigned i, const struct action *a)
{
	const uint8_t *ip = b->l3[i];
	const bool v6 = mask_has(b->ipv6, i);
	if (!ip_is_valid(ip, v6, b->len[i] - b->l2_len[i]))
		burst_drop(b, i, DROP_MALFORMED);
	else if (b->ports[b->in].host && (a->op == OP_HOST || is_for_the_link(ip, v6)))
		burst_punt(b, i, PUNT_HOST);
	else if (a->op == OP_LOCAL || a->op == OP_HOST || (v6 && ipv6_link_local(ip + IPV6_DST)))
		burst_punt(b, i, PUNT_LOCAL);
	else if (martian(ip, v6))
		burst_drop(b, i, DROP_MARTIAN);
	else if (a->op == OP_NONE || (a->op == OP_FORWARD && a->port == PORT_NONE))
		burst_punt(b, i, PUNT_NO_ROUTE);
	return mask_has(b->live, i);
}

/* Checks each packet in mask by itself. Returns those whose route applies, and is no blackhole. */
static __rte_noinline mask_t check_each(struct burst *b, mask_t mask)
{
	const struct port *in = &b->ports[b->in];
	FOR_EACH (i, mask) {
		const struct action *a = b->action[i];
		if (in->routed ? !check_as_router(b, i, a)
			       : a->routed_only || (in->wire != PORT_NONE && scope_is_link(b, i))) {
			mask &= ~BIT(i);
		} else if (a->op == OP_BLACKHOLE) {
			burst_drop(b, i, DROP_BLACKHOLE);
			mask &= ~BIT(i);
		} else if (ip_ttl(b->l3[i], mask_has(b->ipv6, i)) > 1) {
			b->screened |= b->regular & BIT(i);
		}
	}
	return mask;
}

/* Packets whose actions are not the usual kind: one with a port, or on a wire one that has none. */
struct unusual {
	mask_t paths, others;
};

/* A loop this short waits for many cache misses at once. */
static __rte_always_inline void find_each(struct burst *b, mask_t mask, const struct route_table *t,
					  bool v6, bool routed, struct unusual *u)
{
	const struct fib fib = t->fib;
	const struct action *actions = t->actions;
	FOR_EACH (i, mask) {
		const uint8_t *dst = b->l3[i] + (v6 ? IPV6_DST : IPV4_DST);
		const struct action *a = b->action[i] = &actions[route_match(fib, dst, v6)];
		if (routed ? (b->out[i] = a->port) == PORT_NONE
			   : load16(&a->op) != word_of(OP_FORWARD, PORT_NONE)) {
			if (a->op == OP_PATHS && (routed || !a->routed_only))
				u->paths |= THIS_BIT(i);
			else
				u->others |= THIS_BIT(i);
		}
	}
}

static __rte_noinline struct unusual find(struct burst *b, mask_t mask, const struct route_table *t)
{
	struct unusual u = {0};
	if (b->ports[b->in].routed) {
		find_each(b, mask & b->ipv4, t, false, true, &u);
		find_each(b, mask & b->ipv6, t, true, true, &u);
	} else {
		find_each(b, mask & b->ipv4, t, false, false, &u);
		find_each(b, mask & b->ipv6, t, true, false, &u);
	}
	return u;
}

static __rte_noinline void prefetch(const struct burst *b, mask_t mask, const struct fib *fib)
{
	_Static_assert(BURST_MAX <= FIB_PREFETCH_MAX, "a burst is fetched at once");
	const uint8_t *addrs[BURST_MAX];
	unsigned n = 0;
	FOR_EACH (i, mask & b->ipv4)
		fib_prefetch_ipv4(*fib, b->l3[i] + IPV4_DST);
	FOR_EACH (i, mask & b->ipv6)
		addrs[n++] = b->l3[i] + IPV6_DST;
	if (n)
		fib_prefetch_ipv6(fib, addrs, n);
}

void route_lookup(struct burst *b, mask_t mask, const struct route_table *t)
{
	const struct port *in = &b->ports[b->in];
	if (t->fib.large)
		prefetch(b, mask, &t->fib);
	b->screened = b->classifier->screen(b, mask);
	const struct unusual unusual = find(b, mask, t);
	mask_t doubtful = mask & ~b->screened;
	FOR_EACH (i, unusual.others) {
		const struct action *a = b->action[i];
		if (a->port != PORT_NONE && !a->routed_only)
			b->out[i] = a->port;
		else
			doubtful |= BIT(i);
	}
	if (doubtful) {
		const mask_t refused = doubtful & ~check_each(b, doubtful);
		FOR_EACH (i, refused)
			b->out[i] = in->wire;
		mask &= ~refused;
	}
	if (unusual.paths & mask)
		route_choose_paths(b, unusual.paths & mask, t);
	b->routed |= mask;
	b->steered |= in->routed ? mask : mask & (unusual.paths | unusual.others);
}
