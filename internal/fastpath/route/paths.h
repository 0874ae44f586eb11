/* An entry's several paths, and the hash that keeps a flow to one of them (RFC 2992). */
#pragma once

#include "action.h"
#include "internal/fastpath/burst/burst.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define PATHS_MAX 16

/* The paths divide the values of a hash's top bits among them, by weight. */
#define SHARE_BITS 15

struct paths {
	int16_t last[PATHS_MAX]; /* the highest value that each takes; the highest of all if unused
				  */
	uint32_t actions[PATHS_MAX];
};

/* What outlives the versions. */
struct route_state {
	uint64_t down; /* a bit for each port whose link is down; changes under the workers */
	uint32_t seed; /* of the hash, so that the next node chooses otherwise */
};

/* Takes in a word, for one flow or a vector of them. Unlike a CRC, it lets a seed tell. */
#define HASH_STEP(hash, word) \
	({ \
		const __auto_type product = ((hash) ^ (word)) * 0x9e3779b1u; \
		product ^ product >> 15; \
	})

/* Goes on from hash with the IP packet in len bytes. No fragment's ports count. */
uint32_t paths_hash_ip(uint32_t hash, const uint8_t *ip, bool v6, unsigned len);

/* The hash of a labelled packet, from its top label on. */
uint32_t paths_hash_labels(uint32_t seed, const struct burst *b, unsigned i, enum payload payload);

/* Returns the action of the path that takes a hash. */
static inline uint32_t paths_choose(const struct paths *p, uint32_t hash)
{
	const int16_t value = hash >> (32 - SHARE_BITS);
#ifdef __SSE2__
	const __m128i values = _mm_set1_epi16(value), *last = (const __m128i *)p->last;
	const __m128i past = _mm_packs_epi16(_mm_cmpgt_epi16(values, _mm_loadu_si128(last)),
					     _mm_cmpgt_epi16(values, _mm_loadu_si128(last + 1)));
	return p->actions[__builtin_ctz(~_mm_movemask_epi8(past))];
#else
	uint16_t past = 0;
	for (unsigned k = 0; k < PATHS_MAX; k++)
		past += value > p->last[k];
	return p->actions[past];
#endif
}

/* For a flow whose own path is down: chooses among the others, if any is up. */
const struct action *paths_fail_over(const struct paths *p, const struct action *actions,
				     uint64_t down, uint32_t hash);
