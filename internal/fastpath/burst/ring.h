/* The rings between the workers and Go. */
#pragma once

#include <rte_malloc.h>
#include <rte_ring.h>

/* Returns a ring with one reader in DPDK's heap, to be released with rte_free, or NULL. */
static inline struct rte_ring *ring_create(unsigned size, unsigned element)
{
	struct rte_ring *ring =
		rte_zmalloc("ring", rte_ring_get_memsize_elem(element, size), RTE_CACHE_LINE_SIZE);
	if (ring)
		rte_ring_init(ring, "ring", size, RING_F_SC_DEQ);
	return ring;
}
