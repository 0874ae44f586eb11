#include <netinet/icmp6.h>

#include <rte_hash_crc.h>

#include "control.h"

enum {
	LLC_STP = 0x424203,
	LLC_OSI = 0xfefe03,
	SNAP_LEN = 8,
};

#define SNAP_PVST 0xaaaa0300000c010b /* a spanning tree for each VLAN */

/* A link protocol gets as many bytes as this many FIFOs of CS6 and CS7. */
#define LINK_WEIGHT 4

static unsigned llc_fifo(const uint8_t *llc, unsigned len)
{
	if (len < sizeof(uint32_t))
		return NOT_CONTROL;
	const uint32_t header = load_be32(llc) >> 8;
	if (header == LLC_STP || (len >= SNAP_LEN && load64(llc) == RTE_BE64(SNAP_PVST)))
		return FIFO_STP;
	return header == LLC_OSI ? FIFO_ISIS : NOT_CONTROL;
}

static bool is_nd(const uint8_t *ip, unsigned len)
{
	return len > IPV6_LEN && ip[IPV6_NEXT] == IPPROTO_ICMPV6 &&
	       ip[IPV6_LEN] >= ND_ROUTER_SOLICIT && ip[IPV6_LEN] <= ND_REDIRECT;
}

unsigned control_link_fifo(const struct burst *b, unsigned i)
{
	/* No link protocol is routed, so a distant host cannot pose as a neighbour. */
	if (b->len[i] < ETH_LEN || mask_has(b->pppoe | (b->routed & ~b->bridged), i))
		return NOT_CONTROL;
	const uint8_t *l3 = b->l3[i];
	const unsigned type = load_be16(l3 - 2), len = burst_room(b, i, l3);
	switch (type) {
	case RTE_ETHER_TYPE_ARP:
		return FIFO_ARP;
	case RTE_ETHER_TYPE_IPV6:
		return is_nd(l3, len) ? FIFO_ND : NOT_CONTROL;
	case RTE_ETHER_TYPE_SLOW:
		return FIFO_SLOW;
	case RTE_ETHER_TYPE_LLDP:
		return FIFO_LLDP;
	case ETHER_TYPE_JUMBO_LLC:
		return llc_fifo(l3, len);
	default:
		return type < ETHER_TYPE_MIN ? llc_fifo(l3, len) : NOT_CONTROL;
	}
}

/* By the source alone, so that a host cannot spread over the FIFOs by using many flows. */
static uint32_t hash_source(const struct burst *b, unsigned i)
{
	const uint8_t *l3 = b->l3[i];
	if (mask_has(b->ipv4, i))
		return rte_hash_crc_4byte(load32(l3 + IPV4_SRC), 0);
	if (mask_has(b->ipv6, i))
		return rte_hash_crc_8byte(load64(l3 + IPV6_SRC),
					  rte_hash_crc_8byte(load64(l3 + IPV6_SRC + 8), 0));
	if (mask_has(b->mpls, i))
		return rte_hash_crc_4byte(load_be32(l3) >> LABEL_SHIFT, 0);
	/* A pseudowire's frame: the end of its source MAC. */
	return rte_hash_crc_4byte(load32(burst_frame(b, i) + ETH_MACS_LEN - 4), 0);
}

unsigned control_network_fifo(const struct burst *b, unsigned i, uint8_t phb)
{
	/* The precedence keeps one source's CS6 and CS7 apart. */
	return FIFO_NETWORK + (hash_source(b, i) + (phb >> 5)) % NETWORK_FIFOS;
}

bool control_enqueue(const struct queue_config *c, struct burst *b, unsigned i, unsigned fifo)
{
	struct queue *q = c->state;
	struct control *s = &q->control;
	const struct fifo *f = &q->fifos[fifo];
	const unsigned k = fifo - LANE_CONTROL;
	q->lanes[LANE_CONTROL].arrived++;
	b->lane = LANE_CONTROL;
	/* A FIFO may hold only as much as is still free, so floods leave room for the others. */
	if (f->bytes >= c->limit ||
	    f->tail - f->head + mbufs_of(b->len[i]) > CONTROL_MBUFS - *mbufs_held(q, fifo)) {
		q->lanes[LANE_CONTROL].overflowed++;
		burst_drop(b, i, DROP_CONTROL_QUEUE_FULL);
		return false;
	}
	if (fifo_empty(f))
		s->starts[k] = RTE_MAX(s->starts[k], s->served);
	s->waiting |= BIT(k);
	*fifo_push(q, fifo, b->len[i]) = (struct queued_packet){
		.mbuf = b->mbuf[i], .since = b->now, .len = b->len[i], .trace = b->trace};
	return true;
}

/* When the first packet of a FIFO would finish, in the lane's virtual time. */
static uint64_t finish_of(const struct queue *q, unsigned k)
{
	const unsigned fifo = LANE_CONTROL + k, cost = fifo < FIFO_NETWORK ? 1 : LINK_WEIGHT;
	return q->control.starts[k] + fifo_first(&q->fifos[fifo])->len * cost;
}

/* Fair queueing: a FIFO that has sent little goes ahead of those that flood. */
const struct queued_packet *control_pop(struct queue *q)
{
	struct control *s = &q->control;
	unsigned next = __builtin_ctzll(s->waiting);
	FOR_EACH (k, s->waiting)
		if (finish_of(q, k) < finish_of(q, next))
			next = k;
	s->served = RTE_MAX(s->served, s->starts[next]);
	s->starts[next] = finish_of(q, next);
	const struct queued_packet *w = fifo_pop(q, LANE_CONTROL + next, false);
	if (fifo_empty(&q->fifos[LANE_CONTROL + next]))
		s->waiting &= ~BIT(next);
	return w;
}
