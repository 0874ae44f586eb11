/*
 * Loops for regular packets whose entries are plain, in a node with one TC map. Each returns the
 * packets that it did, and leaves the others to the code that goes step by step.
 */
#pragma once

#include "mplslabel.h"

/* Forwards IP packets that have their routes and have passed the screen. */
mask_t plain_push(struct burst *b, mask_t mask, const struct mplslabel_table *t);

/* Swaps, or pops down to IP. */
mask_t plain_switch(struct burst *b, mask_t mask, const struct mplslabel_table *t,
		    const struct route_table *routes);

/* Reports whether a packet that grows so much is within the MTU of wherever an action sends it. */
static inline bool surely_fits(const struct burst *b, unsigned i, const struct action *a,
			       unsigned grow, const struct mplslabel_table *t)
{
	return b->len[i] - b->l2_len[i] + grow <= (a->nexthop ? a->nexthop->mtu : t->least_mtu);
}
