/* The mark transfer rules of RFC 5129, on the DS bytes that TCs stand for. */
#pragma once

#include "mplslabel.h"

static inline bool ds_is_cm(const struct mplslabel_table *t, uint8_t ds)
{
	return (ds & ECN_MASK) == CE && !ds_in(t->classes.pcn, ds);
}

static inline bool ds_is_not_cm(const struct mplslabel_table *t, uint8_t ds)
{
	return !ds_in(t->classes.pcn, ds) && (ds & ECN_MASK) != NOT_ECT && (ds & ECN_MASK) != CE;
}

static inline bool ds_is_pcn_marked(const struct mplslabel_table *t, uint8_t ds)
{
	return ds_in(t->classes.pcn, ds) && t->severity[ds & ECN_MASK] > 0;
}

/*
 * Raises the alarm for those in mask whose PCN mark had nowhere to go, unless the domain ends here
 * anyway. Their way out must be settled.
 */
static inline void marks_alarm_lost(struct burst *b, mask_t mask)
{
	FOR_EACH (i, mask & b->mark_lost & b->live)
		if (b->out[i] != PORT_NONE && !burst_at_boundary(b, i))
			burst_alarm_at(b, b->out[i], ALARM_PCN_MARK_LOST, 1);
}

/*
 * Returns an exposed header's DS byte after the pop of the label above it. Carrying CM is left
 * to the caller, because it can end in a drop.
 */
uint8_t marks_merge(struct burst *b, unsigned i, const struct mplslabel_table *t, uint8_t outer,
		    uint8_t inner);

/* Reports whether the next link serves a packet by the label that a pops (RFC 3270 2.6.2). */
static inline bool marks_piped(const struct action *a)
{
	/* 2.6.2.1: a short pipe's penultimate hop acts as a pipe's egress does. */
	return a->diffserv == DIFFSERV_PIPE || (a->diffserv == DIFFSERV_SHORT_PIPE && a->via);
}

/*
 * The uniform model: returns the exposed header's DS byte in the popped label's class. Given a
 * map, it keeps a DSCP that is of that class already.
 */
uint8_t marks_inherit_class(const struct mplslabel_table *t, const struct tcmap *map, uint8_t outer,
			    uint8_t inner);

/*
 * For a CM packet whose outgoing label cannot say so: marks the IP header under the stack, or
 * drops the packet and returns false (RFC 5129 4.4).
 */
bool marks_check_beneath(struct burst *b, unsigned i, const struct mplslabel_table *t,
			 const struct action *a, uint8_t *label);
