/* The longest-prefix match. */
#include "route.h"
#include "scope.h"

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

static __rte_always_inline void route_from_routed_port(struct burst *b, unsigned i,
						       const struct action *a, bool v6)
{
	const uint8_t *ip = b->l3[i];
	if (!ip_is_valid(ip, v6, b->len[i] - burst_l2_len(b, i)))
		burst_drop(b, i, DROP_MALFORMED);
	else if (a->op == OP_LOCAL || (v6 && ipv6_link_local(ip + IPV6_DST)))
		burst_punt(b, i, PUNT_LOCAL);
	else if (martian(ip, v6))
		burst_drop(b, i, DROP_MARTIAN);
	else if (a->op == OP_BLACKHOLE)
		burst_drop(b, i, DROP_BLACKHOLE);
	else if (a->op == OP_NONE || a->port == PORT_NONE)
		burst_punt(b, i, PUNT_NO_ROUTE);
	else
		route_assign(b, i, a);
}

/* Reports whether the action routes a frame that did not come by a routed port. */
static inline bool follow(struct burst *b, unsigned i, const struct action *a)
{
	b->action[i] = a;
	if (unlikely(a->routed_only))
		return false;
	if (unlikely(a->op == OP_BLACKHOLE))
		burst_drop(b, i, DROP_BLACKHOLE);
	if (unlikely(a->port != PORT_NONE))
		route_assign(b, i, a);
	return true;
}

static inline bool stays_on_wire(const struct burst *b, unsigned i, bool v6)
{
	return unlikely(scope_hint(burst_frame(b, i), b->l3[i], v6) & 1) &&
	       b->ports[b->in].wire != PORT_NONE && scope_is_link(b, i);
}

static inline const struct action *path_of(const struct burst *b, unsigned i,
					   const struct route_table *t, uint64_t found)
{
	const struct action *a = &t->actions[found];
	if (a->op != OP_PATHS)
		return a;
	return route_path(t, a,
			  paths_hash_ip(t->state->seed, b->l3[i], mask_has(b->ipv6, i),
					burst_room(b, i, b->l3[i])));
}

static __rte_always_inline void apply(struct burst *b, mask_t mask, const uint64_t *found,
				      const struct route_table *t, bool v6)
{
	if (b->ports[b->in].routed) {
		FOR_EACH (i, mask)
			route_from_routed_port(b, i, path_of(b, i, t, *found++), v6);
		return;
	}
	FOR_EACH (i, mask) {
		const struct action *a = path_of(b, i, t, *found++);
		if (unlikely(stays_on_wire(b, i, v6)) || !follow(b, i, a))
			mask &= ~BIT(i);
	}
	b->routed |= mask;
}

/* A whole burst of untagged IPv4, in short loops. It declines if any may be link-scoped. */
static inline bool lookup_plain(struct burst *b, const struct route_table *t)
{
	const size_t n = b->n;
	uint32_t addrs[BURST_MAX];
	uint64_t found[BURST_MAX];
	uint8_t hints = 0;
#pragma GCC unroll 4
	for (size_t i = 0; i < n; i++) {
		const uint8_t *ip = b->l3[i];
		hints |= scope_hint(ip - ETH_LEN, ip, false);
		addrs[i] = load_be32(ip + IPV4_DST);
	}
	if (hints & 1)
		return false;
	for (size_t i = 0; i < n; i++)
		found[i] = fib_ipv4(t->fib, addrs[i]);
	mask_t routed = mask_below(n);
#pragma GCC unroll 4
	for (size_t i = 0; i < n; i++)
		if (!follow(b, i, path_of(b, i, t, found[i])))
			routed &= ~BIT(i);
	b->routed |= routed;
	return true;
}

void route_match(const struct burst *b, mask_t mask, const struct fib *fib, bool v6, unsigned field,
		 uint64_t *found)
{
	FOR_EACH (i, mask)
		*found++ = v6 ? fib_ipv6(*fib, b->l3[i] + field)
			      : fib_ipv4(*fib, load_be32(b->l3[i] + field));
}

void route_lookup(struct burst *b, mask_t mask, const struct route_table *t)
{
	if ((mask & b->ipv4 & ~b->tagged) == mask_below(b->n) && !b->ports[b->in].routed &&
	    lookup_plain(b, t))
		return;
	uint64_t found[BURST_MAX];
	if (mask & b->ipv4) {
		route_match(b, mask & b->ipv4, &t->fib, false, IPV4_DST, found);
		apply(b, mask & b->ipv4, found, t, false);
	}
	if (mask & b->ipv6) {
		route_match(b, mask & b->ipv6, &t->fib, true, IPV6_DST, found);
		apply(b, mask & b->ipv6, found, t, true);
	}
}
