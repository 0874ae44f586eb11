/* The way to the slow path: bounded by its ring, and rate-limited by port and kind. */
#include "internal/fastpath/burst/limit.h"
#include "pipeline.h"

static const struct {
	bool always_dropped; /* dropped whether or not the slow path sees it */
	enum drop reason;    /* if so, or over the limit */
} punt_drops[PUNT_COUNT] = {
	[PUNT_NEIGHBOUR] = {false, DROP_SLOW_PATH_LIMIT},
	[PUNT_LOCAL] = {false, DROP_SLOW_PATH_LIMIT},
	[PUNT_HOST] = {false, DROP_SLOW_PATH_LIMIT},
	[PUNT_UNRESOLVED] = {false, DROP_NO_NEIGHBOUR},
	[PUNT_EXPIRED] = {true, DROP_TTL_EXPIRED},
	[PUNT_TOO_BIG] = {true, DROP_TOO_BIG},
	[PUNT_NO_ROUTE] = {true, DROP_NO_ROUTE},
};

/* As many answers as the probes that the slow path sends at once. */
#define ANSWER_RESERVE 256

/* An answer that the node waits for may borrow from its kind's rate, which no flood can. */
static bool within_limit(struct worker *w, const struct tables *t, const struct burst *b,
			 unsigned i)
{
	uint64_t *next = &w->next_punt[b->in][b->punt[i]];
	if (within_rate(next, b->now, t->punt_interval))
		return true;
	if (b->punt[i] != PUNT_NEIGHBOUR ||
	    *next >= b->now + (LIMIT_ALLOWANCE + ANSWER_RESERVE) * t->punt_interval ||
	    route_neighbour_message(b, i, t->route) != MESSAGE_AWAITED)
		return false;
	*next += t->punt_interval;
	return true;
}

/* When Go falls behind, the last of the ring is kept for what holds the node's adjacencies up. */
static bool may_punt(struct worker *w, const struct tables *t, const struct burst *b, unsigned i)
{
	const bool for_linux = b->punt[i] == PUNT_HOST;
	const enum host_share share =
		for_linux ? host_take_turn(&w->host_turns[b->in], b, i, t) : HOST_REST;
	if (for_linux ? share == HOST_SHARES : !within_limit(w, t, b, i))
		return false;
	const unsigned eighths_kept = !t->host_interval || share <= HOST_QUESTION ? 0
				      : share == HOST_SESSION			  ? 1
										  : 3;
	return 8 * rte_ring_free_count(w->punts) >= eighths_kept * rte_ring_get_capacity(w->punts);
}

void punt_burst(struct worker *w, const struct tables *t, struct burst *b)
{
	FOR_EACH (i, b->punted) {
		struct slow_packet packet = {.mbuf = b->mbuf[i], .kind = b->punt[i], .port = b->in};
		packet.quiet = edge_is_probe(b, i);
		if (packet.kind == PUNT_UNRESOLVED)
			packet.neighbour = route_neighbour(b, i);
		if (packet.kind == PUNT_TOO_BIG)
			packet.usable_mtu = b->usable_mtu[i];

		bool taken = may_punt(w, t, b, i) &&
			     rte_ring_enqueue_elem(w->punts, &packet, sizeof(packet)) == 0;
		if (!taken)
			rte_pktmbuf_free(packet.mbuf);
		if (taken && !punt_drops[packet.kind].always_dropped)
			w->counters.consumed++;
		else
			w->counters.drops[punt_drops[packet.kind].reason]++;
	}
}
