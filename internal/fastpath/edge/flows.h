/* Admitted flows, as the workers see them. */
#pragma once

#include "classify/flow.h"

#define FILTER_KINDS_MAX 64
#define COST_SHIFT 24

enum flow_state {
	FLOW_UNDECIDED,
	FLOW_ADMITTED,
	FLOW_BLOCKED
};

/* Kept by its key's position in the hash. Go writes byte_cost and state, workers the rest. */
struct flow {
	uint64_t due;	    /* when the flow will have paid for all it has sent */
	uint64_t byte_cost; /* ticks for a byte, shifted by COST_SHIFT; 0 is not policed */
	uint64_t octets;    /* that it has offered */
	uint32_t carry;	    /* the fraction of a tick that due leaves out */
	uint32_t state;
};

struct flow_table {
	struct rte_hash *hash; /* of flow_key; NULL for no table */
	struct flow *flows;
	uint32_t count;

	/*
	 * Standing flows are found by tuple-space search: filters that look at the same bits are of
	 * one kind, and each kind costs one lookup of the masked key, with the kind's number in it.
	 */
	unsigned kind_count;
	bool first_is_exact;			 /* the first kind is whole 5-tuples */
	struct flow_key masks[FILTER_KINDS_MAX]; /* the most specific first */
};

static inline void flow_mask(struct flow_key *to, const struct flow_key *key,
			     const struct flow_key *mask, unsigned kind)
{
	for (unsigned at = 0; at < sizeof(*key); at += 8)
		store64((uint8_t *)to + at,
			load64((const uint8_t *)key + at) & load64((const uint8_t *)mask + at));
	to->kind = kind;
}
