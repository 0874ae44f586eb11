/* Prefix lookup, and the receive and send sides of a routed port. */
#pragma once

#include <rte_hash.h>

#include "action.h"
#include "classify/classify.h"
#include "internal/fastpath/fib/fib.h"
#include "paths.h"

struct route_table {
	struct fib fib;		      /* prefix or incoming label to action */
	const struct action *actions; /* the first is OP_NONE */
	const struct paths *paths;
	const struct route_state *state;
	struct rte_hash *neighbours; /* neighbour_key to MAC; changes under the workers */
};

static inline bool route_has_prefixes(const struct route_table *t)
{
	return fib_has_ipv4(t->fib) || fib_has_ipv6(t->fib);
}

/* Returns the number of the longest prefix that holds the address, or 0. */
static __rte_always_inline uint32_t route_match(struct fib fib, const uint8_t *addr, bool v6)
{
	return v6 ? fib_ipv6(fib, addr) : fib_ipv4(fib, addr);
}

static __rte_always_inline const struct action *route_of_label(const struct route_table *t,
							       const uint8_t *label)
{
	return &t->actions[fib_label(t->fib, load_be32(label) >> LABEL_SHIFT)];
}

/* Replaces each action in mask, which has OP_PATHS and IP to hash, by that of the flow's path. */
void route_choose_paths(struct burst *b, mask_t mask, const struct route_table *t);

/* The same for one of labelled packet i's entries, whatever its payload. */
const struct action *route_label_path(const struct burst *b, unsigned i, const struct action *a,
				      const struct route_table *t);

/* On a routed port: drops what is not for this router, and punts ARP and ND. */
void route_accept(struct burst *b);

/* In a key's vlan: the entry has no MAC, and says that the node has asked for that neighbour. */
#define NEIGHBOUR_AWAITED 0x8000

/* What a packet for the node is, as ARP or neighbour discovery. */
enum neighbour_message {
	MESSAGE_NONE,		/* neither of those */
	MESSAGE_AWAITED,	/* it answers a question that the node has open */
	MESSAGE_KNOWN_ANSWER,	/* from a neighbour in the table */
	MESSAGE_KNOWN_QUESTION, /* from one, for an address of Linux's */
	MESSAGE_STRANGE,
};
enum neighbour_message route_neighbour_message(const struct burst *b, unsigned i,
					       const struct route_table *t);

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
	return likely(b->len[i] - b->l2_len[i] + grow <= b->ports[b->out[i]].mtu) ||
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
