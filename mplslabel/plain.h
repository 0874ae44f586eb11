/*
 * Short loops for the commonest operations: one label, uniform TTL and one TC map. Each returns
 * the packets that it did, and leaves every other case to the general code.
 */
#pragma once

#include "mplslabel.h"

/* Pushes onto IP packets that have their routes. */
mask_t plain_push(struct burst *b, mask_t mask, const struct mplslabel_table *t);

/* Swaps, or pops down to IPv4. */
mask_t plain_switch(struct burst *b, mask_t mask, const struct mplslabel_table *t,
		    const struct route_table *routes);
