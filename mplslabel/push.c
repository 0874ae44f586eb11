/* Where an LSP begins. */
#include <rte_jhash.h>

#include "classify/flow.h"
#include "marks.h"
#include "plain.h"
#include "stack.h"

/* RFC 6790 4.2: never a reserved value, and with a TTL of zero. */
static void write_entropy(const struct burst *b, unsigned i, uint8_t *label, uint8_t *ip, bool v6)
{
	struct flow_key key;
	if (classify_flow(ip, v6, burst_room(b, i, ip), &key).fragment != NOT_FRAGMENT)
		key.src_port = key.dst_port = 0;
	/* The length is hashed too, and an upgrade should move no flow. */
	uint32_t words[12] = {0};
	memcpy(words, &key, sizeof(key));
	uint32_t hash = rte_jhash_32b(words, RTE_DIM(words), 0);
	uint32_t value = LABEL_UNRESERVED + hash % ((1 << 20) - LABEL_UNRESERVED);
	store_be32(label, value << LABEL_SHIFT | (load_be32(label) & 0xf00));
}

static void push_one(struct burst *b, unsigned i, const struct mplslabel_table *t)
{
	const struct action *a = b->action[i];
	const bool v6 = mask_has(b->ipv6, i);
	uint8_t *ip = b->l3[i];
	uint8_t ttl = ip_ttl(ip, v6);
	const int grow = a->count * LABEL_LEN;

	if (ttl <= 1)
		return burst_punt(b, i, PUNT_EXPIRED);
	if (!route_fits(b, i, grow, PAYLOAD_IP))
		return;
	ip_set_ttl(ip, v6, --ttl);
	if (grow == 0 || !burst_reframe(b, i, grow, RTE_ETHER_TYPE_MPLS))
		return;

	/* RFC 5129 4.1 and A.1 are in the map. An e2e ECN field must not read as a PCN state. */
	const struct tcmap *map = mplslabel_map(t, a, &b->ports[b->out[i]]);
	uint8_t ds = b->ds[i];
	if (mask_has(b->opaque, i) && ds_in(t->classes.pcn, ds))
		ds = ds_with_ecn(ds, NOT_PCN);
	const unsigned tc = map->tc_of_ds[ds];
	b->ds[i] = map->ds_of_tc[tc];

	stack_write(ip - grow, a, tc, ttl, ttl);
	if (a->entropy)
		write_entropy(b, i, ip - grow + 2 * LABEL_LEN, ip, v6);
	b->llsp |= (mask_t)(a->llsp != 0) << i;
	mplslabel_set_labelled(b, BIT(i));
}

mask_t mplslabel_push(struct burst *b, mask_t mask, const struct mplslabel_table *t)
{
	/* From a port with no wire, only a steered packet has a way out. */
	const mask_t bound = b->ports[b->in].wire == PORT_NONE ? b->steered : mask;
	const mask_t done =
		t->only_map ? plain_push(b, mask & bound & b->screened & ~b->opaque, t) : 0;
	FOR_EACH (i, mask & ~done)
		push_one(b, i, t);
	return done;
}

void mplslabel_pseudowire(struct burst *b, const struct action *a, const struct mplslabel_table *t)
{
	const struct port *out = &b->ports[a->port];
	const struct tcmap *map = mplslabel_map(t, a, out);
	const unsigned tc = map->tc_of_ds[a->ds];
	const unsigned shim = a->count * LABEL_LEN + (a->control_word ? CONTROL_WORD_LEN : 0);

	FOR_EACH (i, b->live) {
		if (b->len[i] < ETH_LEN) {
			burst_drop(b, i, DROP_MALFORMED);
		} else if (b->len[i] + shim > out->mtu) {
			burst_drop_too_big(b, i, a->port);
		} else if (burst_has_headroom(b, i, ETH_LEN + shim)) {
			burst_resize(b, i, ETH_LEN + shim);
			b->l2_len[i] = ETH_LEN;
			uint8_t *top = b->l3[i] = burst_frame(b, i) + ETH_LEN;
			memset(top, 0, shim);
			store_be16(top - 2, RTE_ETHER_TYPE_MPLS);
			stack_write(top, a, tc, PIPE_TTL, LABEL_BOTTOM | PIPE_TTL);
			b->ds[i] = map->ds_of_tc[tc];
			route_assign(b, i, a);
		}
	}
	b->ipv4 = b->ipv6 = b->pppoe = 0;
	b->mpls = b->live;
}
