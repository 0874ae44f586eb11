/* A link's buckets, outside the metering of a burst. */
#include "marker.h"

void meter_init(struct meter_state *state)
{
	state->threshold.fill = state->excess.fill = BUCKET_FULL;
	state->lock = (struct lock){0};
}

void marker_refund(const struct burst *b, mask_t dropped, unsigned port,
		   const struct marker_table *t)
{
	const struct marker_link *link = &t->links[port];
	uint32_t bytes = burst_bytes(b, dropped) + mask_count(dropped) * link->overhead;
	if (!lock_acquire(&link->state->lock))
		return;
	link->state->excess.fill += tokens_of(bytes, t->tokens_per_byte);
	lock_release(&link->state->lock);
}
