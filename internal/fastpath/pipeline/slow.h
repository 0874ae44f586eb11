/* The slow path's end of its two rings. Only Go calls these. */
#pragma once

#include "pipeline.h"

/* Returns a ring with one reader in DPDK's heap, to be released with rte_free, or NULL. */
struct rte_ring *ring_create(unsigned size, unsigned element);

/* Takes up to max notes. The caller frees their mbufs. */
unsigned notes_take(struct rte_ring *ring, struct note *notes, unsigned max);

/* Queues a copy of a frame, and reports whether there was room. */
bool notes_put(struct rte_ring *ring, struct rte_mempool *pool, enum inject kind, unsigned port,
	       const uint8_t *frame, uint32_t len);

/* Copies bytes, and as many zeros after them, into a new chain. Returns NULL without mbufs. */
struct rte_mbuf *mbuf_from(struct rte_mempool *pool, const uint8_t *bytes, uint32_t len,
			   uint32_t zeros);
