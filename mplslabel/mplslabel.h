/* Label operations, and the transfer of marks between layers. */
#pragma once

#include "internal/fastpath/route/route.h"

/* How many labels one node pops from one packet. */
#define POPS_MAX 16

struct mplslabel_table {
	const struct tcmap *tcmaps;
	const struct tcmap *only_map; /* set if every port has the same */
	uint32_t least_mtu;	      /* of any port */
	bool transit; /* no port is outside and no tunnel ends here, so no later stage asks what was
			 popped */
	bool learns;  /* Linux may give labels, which take no frame off a wire */
	struct classes classes;
	uint8_t severity[4]; /* of each PCN codepoint */
};

/* Swaps and pops. A last label's mark waits in the burst until the way out is known. */
void mplslabel_switch(struct burst *b, const struct mplslabel_table *t,
		      const struct route_table *routes);

INLINE_STAGE bool mplslabel_stage(struct burst *b, const struct tables *t)
{
	if (b->mpls == 0)
		return false;
	mplslabel_switch(b, t->mplslabel, t->route);
	return true;
}

/* Carries the marks of popped last labels into their IP headers. */
void mplslabel_transfer_marks(struct burst *b, const struct mplslabel_table *t);

/*
 * Forwards the IP packets in mask by their routes: TTL, and labels that take their TC from ds.
 * Returns those that need no route_address.
 */
mask_t mplslabel_push(struct burst *b, mask_t mask, const struct mplslabel_table *t);

/* Records that IP packets have been given labels. */
static inline void mplslabel_set_labelled(struct burst *b, mask_t mask)
{
	b->mpls |= mask;
	b->ipv4 &= ~mask;
	b->ipv6 &= ~mask;
	b->piped &= ~mask;
}

/* Puts every frame of the burst into a pseudowire. */
void mplslabel_pseudowire(struct burst *b, const struct action *a, const struct mplslabel_table *t);

/* The map by which an action's label is read or written at a port. */
static inline const struct tcmap *mplslabel_map(const struct mplslabel_table *t,
						const struct action *a, const struct port *port)
{
	return &t->tcmaps[a->llsp ? a->llsp : port->tcmap];
}
