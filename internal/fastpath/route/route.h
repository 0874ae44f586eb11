/* Prefix lookup, and the receive and send sides of a routed port. */
#pragma once

#include <rte_hash.h>

#include "action.h"
#include "classify/classify.h"

struct rte_fib;
struct rte_fib6;

/* Prefixes of both families, each with a number. A family without any has NULL. */
struct fibs {
	struct rte_fib *ipv4;
	struct rte_fib6 *ipv6;
};

/* Lists the number, or 0, for the address at an offset in each packet of one family in mask. */
void route_match(const struct burst *b, mask_t mask, const struct fibs *fibs, bool v6,
		 unsigned field, uint64_t *found);

struct route_table {
	struct fibs fibs;	      /* prefix to action */
	const struct action *actions; /* the first is OP_NONE */
	struct rte_hash *neighbours;  /* neighbour_key to MAC; changes under the workers */
};

/*
 * Returns NULL without memory. Keys may change under the workers if their qsbr is given. Without a
 * function, DPDK's CRC is used.
 */
struct rte_hash *hash_create(unsigned entries, unsigned key_len, rte_hash_function function,
			     struct rte_rcu_qsbr *qsbr);

/* On a routed port: drops what is not for this router, and punts ARP and ND. */
void route_accept(struct burst *b);

/* In a key's vlan: the entry has no MAC, and says that the node has asked for that neighbour. */
#define NEIGHBOUR_AWAITED 0x8000

/* Reports whether a packet punted as ARP or ND answers a question that the node has open. */
bool route_is_awaited(const struct burst *b, unsigned i, const struct route_table *t);

/* Finds the action of each IP packet in mask. */
void route_lookup(struct burst *b, mask_t mask, const struct route_table *t);

/* Writes the Ethernet header of each packet that leaves by a routed port. */
void route_address(struct burst *b, const struct route_table *t);

struct neighbour_key route_neighbour(const struct burst *b, unsigned i);

/* The slow side of route_fits. */
bool route_too_big(struct burst *b, unsigned i, int grow, enum payload payload);

/* Gives packet i its action, and the port that the action names. */
static inline void route_assign(struct burst *b, unsigned i, const struct action *a)
{
	b->action[i] = a;
	b->routed |= BIT(i);
	if (a->hop.port != PORT_NONE) {
		b->out[i] = a->hop.port;
		b->steered |= BIT(i);
	}
}

/*
 * Reports whether a packet may go on once its label stack has grown by so many bytes. It comes
 * before the rewrite, so that an ICMP error can quote the packet as it arrived. A frame that is
 * too long first loses what follows its IP packet.
 */
static inline bool route_fits(struct burst *b, unsigned i, int grow, enum payload payload)
{
	if (unlikely(b->out[i] == PORT_NONE)) {
		burst_drop(b, i, DROP_NO_ROUTE);
		return false;
	}
	return likely(b->len[i] - burst_l2_len(b, i) + grow <= b->ports[b->out[i]].mtu) ||
	       route_too_big(b, i, grow, payload);
}

/* Returns what lies under all labels from the given one on, or NULL if the frame ends first. */
static inline uint8_t *under_labels(const struct burst *b, unsigned i, uint8_t *label)
{
	for (; burst_room(b, i, label) >= LABEL_LEN; label += LABEL_LEN)
		if (label_is_bottom(label))
			return label + LABEL_LEN;
	return NULL;
}

/* The neighbour table's data is held in the pointer, so that a reader never follows one. */
union neighbour_data {
	void *pointer;
	struct {
		uint8_t mac[RTE_ETHER_ADDR_LEN];
		rte_be16_t tpid; /* of its VLAN's tag */
	};
};
