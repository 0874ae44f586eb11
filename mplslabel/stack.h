/* Writes labels. */
#pragma once

#include "mplslabel.h"

/* RFC 3443 3.6: the TTL of a pushed label in the pipe model. */
enum {
	PIPE_TTL = 255
};

/* The zero control word of RFC 4448 4.6: frames are not sequenced. */
enum {
	CONTROL_WORD_LEN = 4
};

/*
 * Writes an action's labels, all with one TC (RFC 5129 4.1 and 4.2). The innermost takes its
 * bottom bit and its TTL from `innermost`.
 */
static inline void stack_write(uint8_t *top, const struct action *a, unsigned tc, uint8_t ttl,
			       uint32_t innermost)
{
	const rte_be32_t *labels = action_labels(a);
	for (unsigned k = 0; k < a->count; k++)
		store32(top + k * LABEL_LEN,
			labels[k] | rte_cpu_to_be_32(tc << LABEL_TC_SHIFT |
						     (k + 1 < a->count ? ttl : innermost)));
}
