/* The send side of a routed port. */
#include "route.h"

struct neighbour_key route_neighbour(const struct burst *b, unsigned i)
{
	struct neighbour_key key = b->action[i]->hop;
	if (!b->action[i]->via) {
		key.v6 = mask_has(b->ipv6, i);
		if (key.v6)
			memcpy(key.addr, b->l3[i] + IPV6_DST, 16);
		else
			memcpy(key.addr, b->l3[i] + IPV4_DST, 4);
	}
	return key;
}

static void write_header(struct burst *b, unsigned i, const union neighbour_data *to)
{
	uint16_t vlan = b->action[i]->hop.vlan;
	if (!burst_resize(b, i, ETH_LEN + (vlan ? TAG_LEN : 0) - (int)burst_l2_len(b, i)))
		return;
	/* The EtherType is already in place, just before l3. */
	uint8_t *frame = burst_frame(b, i);
	memcpy(frame, to->mac, RTE_ETHER_ADDR_LEN);
	memcpy(frame + RTE_ETHER_ADDR_LEN, b->ports[b->out[i]].mac, RTE_ETHER_ADDR_LEN);
	if (vlan) {
		store16(frame + ETH_MACS_LEN, to->tpid);
		store_be16(frame + ETH_LEN, vlan);
	}
}

void route_address(struct burst *b, const struct route_table *t)
{
	struct neighbour_key last = {.port = PORT_NONE};
	union neighbour_data data = {0};
	bool known = false;

	FOR_EACH (i, b->steered & b->live) {
		if (!b->ports[b->out[i]].routed)
			continue;
		if (!b->action[i]->via && !mask_has(b->ipv4 | b->ipv6, i)) {
			burst_drop(b, i, DROP_NO_ROUTE);
			continue;
		}
		struct neighbour_key key = route_neighbour(b, i);
		if (memcmp(&key, &last, sizeof(key)) != 0) {
			last = key;
			data = (union neighbour_data){.tpid = RTE_BE16(RTE_ETHER_TYPE_VLAN)};
			known = rte_hash_lookup_data(t->neighbours, &key, &data.pointer) >= 0;
		}
		b->unresolved |= (mask_t)!known << i;
		write_header(b, i, &data);
	}
}
