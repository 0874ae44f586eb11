/* Admitted flows, as the workers see them. */
#pragma once

#include "classify/flow.h"
#include "internal/fastpath/burst/burst.h"

#define FILTER_KINDS_MAX 64
#define COST_SHIFT 24

enum flow_state {
	FLOW_UNDECIDED,
	FLOW_ADMITTED,
	FLOW_BLOCKED
};

/* Go writes the key, byte_cost and state, workers the rest. */
struct flow {
	uint64_t due;	    /* when the flow will have paid for all it has sent */
	uint64_t byte_cost; /* ticks for a byte, shifted by COST_SHIFT; 0 is not policed */
	uint64_t octets;    /* that it has offered */
	uint32_t carry;	    /* the fraction of a tick that due leaves out */
	uint32_t state;
	struct flow_key key;
};

#define BUCKET_FLOWS 8

/* A flow is in the first bucket on its way that had room, and never moves. */
struct flow_bucket {
	uint16_t tags[BUCKET_FLOWS]; /* from the hash; 0 is a free place */
	uint32_t slots[BUCKET_FLOWS];
	uint32_t passed; /* how many flows found it full, and lie further on */
} __rte_cache_aligned;

struct flow_table {
	struct flow_bucket *buckets;
	struct flow *flows; /* by slot */
	uint32_t bucket_mask;
	uint32_t count;
	uint32_t any_port_count; /* of those, the UDP flows with a source port of 0 */

	/*
	 * Standing flows are found by tuple-space search: filters that look at the same bits are of
	 * one kind, and each kind costs one lookup of the masked key, with the kind's number in it.
	 */
	unsigned kind_count;
	bool first_is_exact;			 /* the first kind is whole 5-tuples */
	struct flow_key masks[FILTER_KINDS_MAX]; /* the most specific first */
};

static inline uint16_t flow_tag(uint32_t hash)
{
	return hash >> 16 | 1;
}

static inline bool flow_keys_equal(const struct flow_key *a, const struct flow_key *b)
{
	typedef uint64_t address __attribute__((vector_size(16), aligned(1)));
	const address differ = (*(const address *)a->src ^ *(const address *)b->src) |
			       (*(const address *)a->dst ^ *(const address *)b->dst);
	return (differ[0] | differ[1] | (flow_key_rest(a) ^ flow_key_rest(b))) == 0;
}

/* Returns the first place in a bucket that has a hash's tag, or BUCKET_FLOWS. */
static inline size_t flow_place(const struct flow_bucket *b, uint32_t hash)
{
#ifdef __SSE2__
	const __m128i same =
		_mm_cmpeq_epi16(*(const __m128i *)b->tags, _mm_set1_epi16(flow_tag(hash)));
	return mask_first(_mm_movemask_epi8(same) | 1 << 2 * BUCKET_FLOWS) / 2;
#else
	size_t place = BUCKET_FLOWS;
	for (size_t k = BUCKET_FLOWS; k-- > 0;)
		place = b->tags[k] == flow_tag(hash) ? k : place;
	return place;
#endif
}

/* Returns a flow's slot, or -1. */
int32_t flow_find(const struct flow_table *t, const struct flow_key *key);

/* The one writer enters a slot that has its key, or takes it out. The buckets are never all full.
 */
void flow_link(struct flow_table *t, uint32_t slot);
void flow_unlink(struct flow_table *t, uint32_t slot);

static inline void flow_mask(struct flow_key *to, const struct flow_key *key,
			     const struct flow_key *mask, unsigned kind)
{
	for (unsigned at = 0; at < sizeof(*key); at += 8)
		store64((uint8_t *)to + at,
			load64((const uint8_t *)key + at) & load64((const uint8_t *)mask + at));
	to->kind = kind;
}
