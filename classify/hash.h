/* The hash that keeps a flow to one path. Its top bits are the best. */
#pragma once

#include "internal/fastpath/burst/burst.h"

/* Takes in a word, for one flow or a vector of them. Unlike a CRC, it lets a seed tell. */
#define HASH_STEP(hash, word) \
	({ \
		const __auto_type product = ((hash) ^ (word)) * 0x9e3779b1u; \
		product ^ product >> 15; \
	})

/* Takes in the last word. With a step less, one pair of nodes in 25 would split some flows alike.
 */
#define HASH_END(hash, word) \
	({ \
		const __auto_type last = HASH_STEP(hash, word); \
		HASH_STEP(last, 0u); \
	})

/*
 * Goes on from hash with the IP packet in len bytes: the words of its addresses, its ports as one
 * word, and its protocol. A fragment's ports count as zero, and in IPv6 its protocol.
 */
uint32_t hash_ip(uint32_t hash, const uint8_t *ip, bool v6, unsigned len);

/* The hash of labelled packet i. With payload, what lies under the labels is known to be IP. */
uint32_t hash_labels(uint32_t seed, const struct burst *b, unsigned i, bool payload);
