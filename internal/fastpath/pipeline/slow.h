/* The rings to and from the slow path. */
#pragma once

#include "pipeline.h"

/* Takes up to max packets. The caller frees their mbufs. */
unsigned slow_dequeue(struct rte_ring *ring, struct slow_packet *packets, unsigned max);

/* Queues packet with a copy of a frame as its mbuf, and reports whether there was room. */
bool slow_enqueue(struct rte_ring *ring, struct rte_mempool *pool, struct slow_packet packet,
		  const uint8_t *frame, uint32_t len);
