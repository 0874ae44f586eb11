/* Feeds the pipeline from memory, on a virtual clock of nanoseconds. */
#pragma once

#include "internal/fastpath/pipeline/slow.h"

struct record {
	uint64_t time;
	uint32_t offset, len; /* of its bytes */
	uint32_t missing;     /* cut off by a snap length; zeros stand in for them */
	uint32_t port;
};

struct offline {
	struct sink sink;
	struct worker *worker;
	struct rte_mempool *pool;
	uint64_t now;	/* never steps back */
	uint64_t timer; /* when Go next has something to do */
	uint32_t burst;
};

/*
 * Runs records, those with one port and time as one burst. Returns how many it took: it stops
 * when Go has work or its timer is due, or when the sink is due to be emptied.
 */
uint32_t offline_run(struct offline *o, const struct tables *t, const struct record *records,
		     uint32_t n, const uint8_t *bytes);

/*
 * Sends what the queues have due by a time, each packet at its own. Returns false if it stopped
 * early, for the sink to be emptied.
 */
bool offline_depart(struct offline *o, const struct tables *t, uint64_t until);

/* Frees what the sink holds. */
void offline_flush(struct offline *o);

/* Runs one frame from the slow path, and reports whether there was one. */
bool offline_inject(struct offline *o, const struct tables *t, struct rte_ring *injected);
