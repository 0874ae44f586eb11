/* The receive side of a routed port (RFC 1812 5.2.2 and 5.3.7). */
#include <netinet/in.h>

#include "route.h"
#include "scope.h"
#include <rte_arp.h>

enum {
	ICMPV6_NEIGHBOUR_SOLICITATION = 135,
	ICMPV6_NEIGHBOUR_ADVERTISEMENT = 136
};

/* RFC 4861 4.4 */
enum {
	NA_FLAGS = IPV6_LEN + 4,
	NA_TARGET = IPV6_LEN + 8,
	NA_END = NA_TARGET + 16,
	NA_SOLICITED = 0x40
};

static uint16_t vlan_of(const uint8_t *frame, unsigned l2_len)
{
	return l2_len == ETH_LEN ? 0 : load_be16(frame + ETH_LEN) & 0xfff;
}

static bool on_our_vlan(const struct port *port, const uint8_t *frame, unsigned l2_len)
{
	/* A PPPoE session is refused here too: its header is longer than a tag. */
	if (l2_len > ETH_LEN + TAG_LEN)
		return false;
	uint16_t vlan = vlan_of(frame, l2_len);
	for (unsigned k = 0; k < port->vlan_count; k++)
		if (port->vlans[k] == vlan)
			return true;
	return false;
}

static bool is_neighbour_protocol(const struct burst *b, unsigned i)
{
	const uint8_t *l3 = b->l3[i];
	if (!mask_has(b->ipv6, i))
		return load_be16(l3 - 2) == RTE_ETHER_TYPE_ARP;
	return l3[IPV6_NEXT] == IPPROTO_ICMPV6 && burst_room(b, i, l3) > IPV6_LEN &&
	       (l3[IPV6_LEN] == ICMPV6_NEIGHBOUR_SOLICITATION ||
		l3[IPV6_LEN] == ICMPV6_NEIGHBOUR_ADVERTISEMENT) &&
	       l3[IPV6_HOPS] == 255;
}

static bool claims_ip_or_mpls(const uint8_t *l3)
{
	uint16_t type = load_be16(l3 - 2);
	return type == RTE_ETHER_TYPE_IPV4 || type == RTE_ETHER_TYPE_IPV6 ||
	       type == RTE_ETHER_TYPE_MPLS;
}

static void accept_one(struct burst *b, unsigned i, const struct port *port)
{
	const uint8_t *frame = burst_frame(b, i);
	unsigned l2_len = b->l2_len[i];
	if (l2_len < ETH_LEN)
		return burst_drop(b, i, DROP_MALFORMED);

	bool group = frame[0] & 1;
	bool ours = !group && (port->any_mac || memcmp(frame, port->mac, sizeof(port->mac)) == 0);
	if (!(ours || group) || !on_our_vlan(port, frame, l2_len))
		return burst_drop(b, i, DROP_NOT_FOR_US);
	if (port->host && (group || is_neighbour_protocol(b, i) || !claims_ip_or_mpls(b->l3[i])))
		return burst_punt(b, i, PUNT_HOST);
	if (is_neighbour_protocol(b, i))
		return burst_punt(b, i, PUNT_NEIGHBOUR);
	if (group)
		return burst_drop(b, i, DROP_NOT_FOR_US);
	if (!mask_has(b->ipv4 | b->ipv6 | b->mpls, i))
		burst_drop(b, i, claims_ip_or_mpls(b->l3[i]) ? DROP_MALFORMED : DROP_NOT_FOR_US);
}

void route_accept(struct burst *b)
{
	FOR_EACH (i, b->live & ~b->regular)
		accept_one(b, i, &b->ports[b->in]);
}

/* What an ARP or neighbour discovery message says. */
struct message {
	struct neighbour_key about; /* the sender's address, or the one that it answers for */
	const uint8_t *target;	    /* of a question; NULL for an answer */
};

/* Returns false unless packet i, which is one of those, is a whole question or an answer to one. */
static bool read_message(const struct burst *b, unsigned i, struct message *m)
{
	const uint8_t *frame = burst_frame(b, i), *l3 = b->l3[i];
	const bool v6 = mask_has(b->ipv6, i);
	*m = (struct message){
		.about = {.vlan = vlan_of(frame, b->l2_len[i]), .port = b->in, .v6 = v6}};
	if (burst_room(b, i, l3) < (v6 ? NA_END : sizeof(struct rte_arp_hdr)))
		return false;
	if (v6 && l3[IPV6_LEN] == ICMPV6_NEIGHBOUR_SOLICITATION) {
		memcpy(m->about.addr, l3 + IPV6_SRC, 16);
		m->target = l3 + NA_TARGET;
		return true;
	}
	if (v6) {
		memcpy(m->about.addr, l3 + NA_TARGET, 16);
		return !(frame[0] & 1) && l3[NA_FLAGS] & NA_SOLICITED;
	}
	const uint16_t op = load_be16(l3 + offsetof(struct rte_arp_hdr, arp_opcode));
	memcpy(m->about.addr, l3 + offsetof(struct rte_arp_hdr, arp_data.arp_sip), 4);
	if (op == RTE_ARP_OP_REQUEST)
		m->target = l3 + offsetof(struct rte_arp_hdr, arp_data.arp_tip);
	return m->target || (op == RTE_ARP_OP_REPLY && !(frame[0] & 1));
}

enum neighbour_message route_neighbour_message(const struct burst *b, unsigned i,
					       const struct route_table *t)
{
	struct message m;
	union neighbour_data known;
	if (b->l2_len[i] < ETH_LEN || !is_neighbour_protocol(b, i))
		return MESSAGE_NONE;
	if (!read_message(b, i, &m))
		return MESSAGE_STRANGE;
	const bool is_known =
		rte_hash_lookup_data(t->neighbours, &m.about, &known.pointer) >= 0 &&
		memcmp(known.mac, burst_frame(b, i) + RTE_ETHER_ADDR_LEN, sizeof(known.mac)) == 0;
	if (m.target) {
		const bool ours =
			(m.about.v6 && ipv6_link_local(m.target)) ||
			t->actions[route_match(t->fib, m.target, m.about.v6)].op == OP_HOST;
		return is_known && ours ? MESSAGE_KNOWN_QUESTION : MESSAGE_STRANGE;
	}
	m.about.vlan |= NEIGHBOUR_AWAITED;
	return rte_hash_lookup(t->neighbours, &m.about) >= 0 ? MESSAGE_AWAITED
	       : is_known				     ? MESSAGE_KNOWN_ANSWER
							     : MESSAGE_STRANGE;
}
