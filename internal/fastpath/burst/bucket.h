/*
 * A token bucket with exact arithmetic. A token is a bit divided by the clock's frequency, so a
 * tick adds `rate` tokens and no fraction is ever rounded away.
 *
 * Nothing overflows 128 bits: a rate is under 2^44 and a pause under 2^64 ticks, so a refill is
 * under 2^108; a depth is under 2^41 bytes of under 2^37 tokens each. A burst is under 2^25
 * bytes, so a fill that it can exhaust is under 2^62 and fits 64 bits.
 */
#pragma once

#include <stdint.h>

/* Aligned to 8 bytes, so that two buckets and a lock fit a cache line. */
typedef __int128 tokens_t __attribute__((aligned(8)));

/* Published with the tables. A zero rate means that there is no bucket. */
struct bucket_config {
	uint64_t rate;	  /* bits a second */
	uint64_t depth;	  /* bytes */
	uint64_t trigger; /* bytes */
};

/* Outlives table versions, so a bucket keeps its fill across a change. */
struct bucket {
	tokens_t fill;
	uint64_t last; /* the time of the latest refill */
};

/* More than any depth; the first refill trims it. */
#define BUCKET_FULL ((tokens_t)1 << 100)

static inline tokens_t tokens_of(uint64_t bytes, uint64_t tokens_per_byte)
{
	return (unsigned __int128)bytes * tokens_per_byte;
}

static inline void bucket_refill(struct bucket *k, const struct bucket_config *c, uint64_t now,
				 uint64_t tokens_per_byte)
{
	/* Another worker may have read a later time: that interval is already paid. */
	if (now > k->last) {
		k->fill += (unsigned __int128)(now - k->last) * c->rate;
		k->last = now;
	}
	tokens_t depth = tokens_of(c->depth, tokens_per_byte);
	if (k->fill > depth)
		k->fill = depth;
}
