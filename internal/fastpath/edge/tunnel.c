/* IP-in-IP tunnels (RFC 2003, RFC 2473), with ECN as RFC 6040 says. */
#include "edge.h"

enum {
	OUTER_TTL = 64
};

/* RFC 6040 figure 4. */
enum {
	DISCARD = 4,
	UNUSED = 8
};
/* clang-format off */
static const uint8_t decapsulation[4][4] = {
	/* inner     outer */
	[NOT_ECT] = {[NOT_ECT] = NOT_ECT, [ECT0] = NOT_ECT | UNUSED, [ECT1] = NOT_ECT | UNUSED, [CE] = DISCARD | UNUSED},
	[ECT0]    = {[NOT_ECT] = ECT0,    [ECT0] = ECT0,             [ECT1] = ECT1,             [CE] = CE},
	[ECT1]    = {[NOT_ECT] = ECT1,    [ECT0] = ECT1 | UNUSED,    [ECT1] = ECT1,             [CE] = CE},
	[CE]      = {[NOT_ECT] = CE,      [ECT0] = CE,               [ECT1] = CE | UNUSED,      [CE] = CE},
};
/* clang-format on */

static const struct tunnel *tunnel_of(const struct edge_table *t, const uint8_t *ip, bool v6)
{
	const uint8_t *src = ip + (v6 ? IPV6_SRC : IPV4_SRC),
		      *dst = ip + (v6 ? IPV6_DST : IPV4_DST);
	for (const struct tunnel *k = t->tunnels; k < t->tunnels + t->tunnel_count; k++) {
		if (k->v6 == v6 && (v6 ? !memcmp(k->remote, src, 16) && !memcmp(k->local, dst, 16)
				       : !memcmp(k->remote, src, 4) && !memcmp(k->local, dst, 4)))
			return k;
	}
	return NULL;
}

static void leave_one(struct burst *b, unsigned i, const struct edge_table *t)
{
	uint8_t *outer = b->l3[i];
	const bool v6 = mask_has(b->ipv6, i);
	const unsigned room = burst_room(b, i, outer);
	struct flow_key key;
	const struct flow_parse p = classify_flow(outer, v6, room, &key);
	if (key.proto != IPPROTO_IPIP && key.proto != IPPROTO_IPV6)
		return;
	const struct tunnel *tunnel = tunnel_of(t, outer, v6);
	if (tunnel == NULL)
		return;

	const bool inner_v6 = key.proto == IPPROTO_IPV6;
	if (p.fragment != NOT_FRAGMENT)
		return burst_drop(b, i, DROP_TUNNEL_FRAGMENT);
	if (!ip_is_valid(outer, v6, b->len[i] - b->l2_len[i]) || p.l4 > room ||
	    ip_version(outer + p.l4, room - p.l4) != (inner_v6 ? 6 : 4))
		return burst_drop(b, i, DROP_MALFORMED);

	b->phb[i] = b->ds[i];
	b->aggregate[i] = tunnel->aggregate;
	b->tunnel[i] = tunnel - t->tunnels;
	b->decapsulated |= BIT(i);
	burst_reframe(b, i, -(int)p.l4, ip_ether_type(inner_v6));
	burst_set_ip(b, i, inner_v6);
}

void tunnel_leave(struct burst *b, mask_t mask, const struct edge_table *t)
{
	FOR_EACH (i, mask)
		leave_one(b, i, t);
}

void tunnel_transfer_marks(struct burst *b, const struct edge_table *t)
{
	FOR_EACH (i, b->decapsulated & b->live) {
		const bool leaves = b->out[i] != PORT_NONE && b->ports[b->out[i]].outside;
		unsigned outer = b->phb[i] & ECN_MASK;
		/* RFC 6660 appendix B: the egress clears the outer mark before it decapsulates. */
		if (leaves && !b->ports[b->in].outside && ds_in(t->classes.pcn, b->phb[i]))
			outer = NOT_ECT;
		b->opaque |= (mask_t)leaves << i;

		const unsigned cell = decapsulation[b->ds[i] & ECN_MASK][outer];
		if (cell & UNUSED && t->tunnels[b->tunnel[i]].alarms)
			burst_alarm(b, ALARM_TUNNEL_ANOMALY, 1);
		if (cell & DISCARD) {
			burst_drop(b, i, DROP_CM_NOT_ECT);
			continue;
		}
		b->ds[i] = ds_with_ecn(b->ds[i], cell & ECN_MASK);
		ip_set_ds(b->l3[i], mask_has(b->ipv6, i), b->ds[i]);
	}
}

void tunnel_set_length(uint8_t *outer, bool v6, unsigned len)
{
	if (v6)
		return store_be16(outer + IPV6_PAYLOAD, len);
	store_be16(outer + IPV4_TOTAL, IPV4_LEN + len);
	ipv4_set_checksum(outer);
}

/* The normal mode of RFC 6040 4.1. The far end does not reassemble, so IPv4 gets DF. */
static void write_outer(uint8_t *outer, const struct tunnel *tunnel, uint8_t ds, uint8_t proto)
{
	if (tunnel->v6) {
		store_be32(outer, 6u << 28 | (uint32_t)ds << 20);
		outer[IPV6_NEXT] = proto;
		outer[IPV6_HOPS] = OUTER_TTL;
		memcpy(outer + IPV6_SRC, tunnel->local, 16);
		memcpy(outer + IPV6_DST, tunnel->remote, 16);
	} else {
		store16(outer, word_of(RTE_IPV4_VHL_DEF, ds));
		store_be32(outer + 4, RTE_IPV4_HDR_DF_FLAG);
		store16(outer + IPV4_TTL, word_of(OUTER_TTL, proto));
		memcpy(outer + IPV4_SRC, tunnel->local, 4);
		memcpy(outer + IPV4_DST, tunnel->remote, 4);
	}
}

static void enter_one(struct burst *b, unsigned i, const struct tunnel *tunnel)
{
	uint8_t *ip = b->l3[i];
	const bool v6 = mask_has(b->ipv6, i);
	const int grow = tunnel->v6 ? IPV6_LEN : IPV4_LEN;
	const unsigned len = edge_octets(b, i, ip, v6);

	if (ip_ttl(ip, v6) <= 1)
		return burst_punt(b, i, PUNT_EXPIRED);
	if (!route_fits(b, i, grow, PAYLOAD_IP))
		return;
	if (len > (unsigned)(UINT16_MAX - grow) && !mask_has(b->oversize, i))
		return burst_drop_too_big(b, i, b->out[i]);
	if (!burst_reframe(b, i, grow, ip_ether_type(tunnel->v6)))
		return;
	ip_set_ttl(ip, v6, ip_ttl(ip, v6) - 1);
	write_outer(ip - grow, tunnel, b->ds[i], v6 ? IPPROTO_IPV6 : IPPROTO_IPIP);
	tunnel_set_length(ip - grow, tunnel->v6, len);
	burst_set_ip(b, i, tunnel->v6);
	b->encapsulated |= BIT(i);
	b->piped &= ~BIT(i);
}

mask_t tunnel_enter(struct burst *b, mask_t mask, const struct edge_table *t)
{
	FOR_EACH (i, mask) {
		if (b->action[i]->tunnel) {
			mask &= ~BIT(i);
			enter_one(b, i, &t->tunnels[b->action[i]->tunnel - 1]);
		}
	}
	return mask;
}
