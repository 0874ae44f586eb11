/* Pools of mbufs. */
#include "shim.h"

#include <rte_errno.h>
#include <rte_mbuf.h>
#include <rte_mbuf_pool_ops.h>
#include <rte_memzone.h>

static void free_zone(struct rte_mempool_memhdr *chunk __rte_unused, void *zone)
{
	rte_memzone_free(zone);
}

/*
 * Without hugepages DPDK keeps each mbuf within a page, which puts every header of a burst in one
 * set of the L1 cache. Its flag for ignoring pages also leaves the mbufs without an address for
 * DMA. But such a heap is one range of I/O addresses, so the pool is given a zone with its own.
 */
static int populate_packed(struct rte_mempool *pool)
{
	const size_t each = pool->header_size + pool->elt_size + pool->trailer_size;
	const struct rte_memzone *zone = rte_memzone_reserve_aligned(
		pool->name, each * pool->size, pool->socket_id, 0, RTE_MEMPOOL_ALIGN);

	if (zone == NULL)
		return -rte_errno;
	/* Drivers that register memory with their NIC pass over a pool that is NON_IO. */
	pool->flags = (pool->flags | RTE_MEMPOOL_F_NO_IOVA_CONTIG) & ~RTE_MEMPOOL_F_NON_IO;
	const int rc = rte_mempool_populate_iova(pool, zone->addr, zone->iova, zone->len, free_zone,
						 (void *)zone);
	pool->flags &= ~RTE_MEMPOOL_F_NO_IOVA_CONTIG;
	if (rc < 0)
		rte_memzone_free(zone);
	return rc;
}

struct rte_mempool *shim_pool_create(const char *name, unsigned n, unsigned cache, uint16_t room,
				     int socket)
{
	if (rte_eal_has_hugepages())
		return rte_pktmbuf_pool_create(name, n, cache, 0, room, socket);

	struct rte_pktmbuf_pool_private layout = {.mbuf_data_room_size = room};
	struct rte_mempool *pool = rte_mempool_create_empty(name, n, sizeof(struct rte_mbuf) + room,
							    cache, sizeof(layout), socket, 0);
	if (pool == NULL)
		return NULL;
	int rc = rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL);
	if (rc == 0) {
		rte_pktmbuf_pool_init(pool, &layout);
		rc = populate_packed(pool);
	}
	if (rc < 0) {
		rte_mempool_free(pool);
		rte_errno = -rc;
		return NULL;
	}
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}
