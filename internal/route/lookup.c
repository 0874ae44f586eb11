/* The longest-prefix match. */
#include <rte_fib.h>

#include "internal/compat/compat.h"
#include "route.h"

/* This network, loopback, link-local, multicast and reserved addresses are never routed. */
static bool ipv4_martian(const uint8_t *addr)
{
	return addr[0] == 0 || addr[0] == 127 || addr[0] >= 224 || load_be16(addr) == 0xa9fe;
}

static bool ipv6_link_local(const uint8_t *addr)
{
	return (load_be16(addr) & 0xffc0) == 0xfe80;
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

static void route_from_routed_port(struct burst *b, unsigned i, const struct action *a, bool v6)
{
	const uint8_t *ip = b->l3[i];
	if (!ip_is_sound(ip, v6, b->len[i] - burst_l2_len(b, i)))
		burst_drop(b, i, DROP_MALFORMED);
	else if (a->op == OP_LOCAL || (v6 && ipv6_link_local(ip + IPV6_DST)))
		burst_punt(b, i, PUNT_LOCAL);
	else if (martian(ip, v6))
		burst_drop(b, i, DROP_MARTIAN);
	else if (a->op == OP_NONE || a->hop.port == PORT_NONE)
		burst_punt(b, i, PUNT_NO_ROUTE);
	else
		route_assign(b, i, a);
}

static inline void apply(struct burst *b, mask_t mask, const uint64_t *found,
			 const struct action *actions, bool v6)
{
	if (b->ports[b->in].routed) {
		FOR_EACH (i, mask)
			route_from_routed_port(b, i, &actions[*found++], v6);
		return;
	}
	FOR_EACH (i, mask) {
		const struct action *a = b->action[i] = &actions[*found++];
		if (a->routed_only)
			mask &= ~BIT(i);
		else if (a->hop.port != PORT_NONE)
			route_assign(b, i, a);
	}
	b->routed |= mask;
}

void route_match(const struct burst *b, mask_t mask, const struct fibs *fibs, bool v6,
		 unsigned field, uint64_t *found)
{
	unsigned n = 0;
	if (v6 ? fibs->ipv6 == NULL : fibs->ipv4 == NULL) {
		memset(found, 0, mask_count(mask) * sizeof(*found));
	} else if (v6) {
		uint8_t addrs[BURST_MAX][16];
		FOR_EACH (i, mask)
			memcpy(addrs[n++], b->l3[i] + field, sizeof(*addrs));
		fib6_lookup(fibs->ipv6, addrs, found, n);
	} else {
		uint32_t addrs[BURST_MAX];
		FOR_EACH (i, mask)
			addrs[n++] = load_be32(b->l3[i] + field);
		rte_fib_lookup_bulk(fibs->ipv4, addrs, found, n);
	}
}

void route_lookup(struct burst *b, mask_t mask, const struct route_table *t)
{
	uint64_t found[BURST_MAX];
	if (mask & b->ipv4) {
		route_match(b, mask & b->ipv4, &t->fibs, false, IPV4_DST, found);
		apply(b, mask & b->ipv4, found, t->actions, false);
	}
	if (mask & b->ipv6) {
		route_match(b, mask & b->ipv6, &t->fibs, true, IPV6_DST, found);
		apply(b, mask & b->ipv6, found, t->actions, true);
	}
}
