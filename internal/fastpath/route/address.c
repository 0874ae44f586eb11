/* The send side of a routed port. */
#include "route.h"

struct neighbour_key route_neighbour(const struct burst *b, unsigned i)
{
	struct neighbour_key key = b->action[i]->nexthop->key;
	if (!b->action[i]->via) {
		key.v6 = mask_has(b->ipv6, i);
		if (key.v6)
			memcpy(key.addr, b->l3[i] + IPV6_DST, 16);
		else
			memcpy(key.addr, b->l3[i] + IPV4_DST, 4);
	}
	return key;
}

void route_address(struct burst *b, mask_t mask)
{
	FOR_EACH (i, mask) {
		const struct nexthop *n = b->action[i]->nexthop;
		if (n == NULL)
			continue;
		const int grow = n->l2_len - b->l2_len[i];
		if (grow != 0) {
			if (!burst_has_headroom(b, i, grow))
				continue;
			burst_resize(b, i, grow);
		}
		const struct link_header header = nexthop_header(n);
		link_header_write(b->l3[i], b->l2_len[i] = n->l2_len, header);
		if (unlikely(!link_header_is_resolved(header)))
			b->unresolved |= BIT(i);
	}
}

void route_address_hosts(struct burst *b, const struct route_table *t)
{
	FOR_EACH (i, b->unresolved & b->live) {
		if (b->action[i]->via)
			continue;
		if (!mask_has(b->ipv4 | b->ipv6, i)) {
			burst_drop(b, i, DROP_NO_ROUTE);
			continue;
		}
		const struct neighbour_key key = route_neighbour(b, i);
		union neighbour_data to;
		if (rte_hash_lookup_data(t->neighbours, &key, &to.pointer) < 0)
			continue;
		memcpy(burst_frame(b, i), to.mac, sizeof(to.mac));
		if (key.vlan)
			store16(burst_frame(b, i) + ETH_MACS_LEN, to.tpid);
		b->unresolved &= ~BIT(i);
	}
}
