/* Writes labels, and the TTLs that they leave behind. */
#pragma once

#include "mplslabel.h"

/* The zero control word of RFC 4448 4.6: frames are not sequenced. */
enum {
	CONTROL_WORD_LEN = 4
};

/*
 * Returns the TTL of a header that a pop exposes, or -1 if the packet has expired (RFC 3443 3.4 and
 * 3.5). With a next hop the pop is a penultimate one. If the header is looked up again, its route
 * will take the one off.
 */
static inline int popped_ttl(const struct action *a, bool again, uint8_t popped, uint8_t exposed)
{
	if (likely(!a->pipe_ttl))
		return popped <= 1 ? -1 : popped - !again;
	if (again)
		return exposed;
	if (a->via)
		return popped <= 1 ? -1 : exposed;
	return exposed <= 1 ? -1 : exposed - 1;
}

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
