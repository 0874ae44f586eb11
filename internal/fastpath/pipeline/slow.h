/* The slow path's end of its two rings. Only Go calls these. */
#pragma once

#include "internal/fastpath/burst/ring.h"
#include "pipeline.h"

/* Takes up to max packets. The caller frees their mbufs. */
unsigned slow_dequeue(struct rte_ring *ring, struct slow_packet *packets, unsigned max);

/* Queues a copy of a frame, and reports whether there was room. */
bool slow_enqueue(struct rte_ring *ring, struct rte_mempool *pool, enum inject kind, unsigned port,
		  const uint8_t *frame, uint32_t len);

/* Copies bytes, and as many zeros after them, into a new chain. Returns NULL without mbufs. */
struct rte_mbuf *mbuf_from(struct rte_mempool *pool, const uint8_t *bytes, uint32_t len,
			   uint32_t zeros);
