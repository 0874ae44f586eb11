/* Prefix lookup, and the receive and send sides of a routed port. */
#pragma once

#include <rte_hash.h>

#include "classify/classify.h"
#include "internal/fastpath/fib/fib.h"
#include "paths.h"

/* Lists the number, or 0, for the address at an offset in each packet of one family in mask. */
void route_match(const struct burst *b, mask_t mask, const struct fib *fib, bool v6, unsigned field,
		 uint64_t *found);

struct route_table {
	struct fib fib;		      /* prefix or incoming label to action */
	const struct action *actions; /* the first is OP_NONE */
	const struct paths *paths;
	const struct route_state *state;
	struct rte_hash *neighbours; /* neighbour_key to MAC; changes under the workers */
};

static inline bool route_has_labels(const struct route_table *t)
{
	return fib_has_labels(t->fib);
}

static inline const struct action *route_of_label(const struct route_table *t, uint32_t label)
{
	return &t->actions[fib_label(t->fib, label)];
}

/* Returns the action of a flow's path, for an action with OP_PATHS. */
static inline const struct action *route_path(const struct route_table *t, const struct action *a,
					      uint32_t hash)
{
	const struct paths *p = &t->paths[a->paths];
	const uint64_t down = __atomic_load_n(&t->state->down, __ATOMIC_RELAXED);
	a = &t->actions[paths_choose(p, hash)];
	return likely(!mask_has(down, a->port)) ? a : paths_fail_over(p, t->actions, down, hash);
}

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

/* Gives those in mask that leave by a routed port their next hop's Ethernet header. */
void route_address(struct burst *b, mask_t mask);

/* Fills in the MAC of each unresolved packet that is for a host on the link, if it is known. */
void route_address_hosts(struct burst *b, const struct route_table *t);

struct neighbour_key route_neighbour(const struct burst *b, unsigned i);

/* The slow side of route_fits. */
bool route_too_big(struct burst *b, unsigned i, int grow, enum payload payload);

/* Gives packet i its action, and the port that the action names. */
static inline void route_assign(struct burst *b, unsigned i, const struct action *a)
{
	b->action[i] = a;
	b->routed |= BIT(i);
	if (a->port != PORT_NONE) {
		b->out[i] = a->port;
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
