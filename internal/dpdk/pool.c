/* Pools of mbufs. */
#include "binding.h"

#include <rte_errno.h>
#include <rte_mbuf.h>
#include <rte_mbuf_pool_ops.h>
#include <rte_memzone.h>

static void free_zone(struct rte_mempool_memhdr *chunk __rte_unused, void *zone)
{
	rte_memzone_free(zone);
}

/*
 * Without hugepages DPDK starts each mbuf on a page of its own, which puts every header of a burst
 * in one set of the L1 cache. Its flag for ignoring pages leaves the mbufs with no address for DMA.
 * But such a heap is one range of I/O addresses, so the mbufs are laid out here: end to end, or
 * else each within a page, and a cache line further in than the one before.
 */
static int populate(struct rte_mempool *pool, bool within_pages)
{
	const size_t each = pool->header_size + pool->elt_size + pool->trailer_size;
	const bool staggered = within_pages && each <= RTE_PGSIZE_4K;
	const size_t chunks = staggered ? pool->size : 1;
	const size_t len = each * pool->size / chunks, stride = staggered ? RTE_PGSIZE_4K : len;
	const size_t offsets = (stride - len) / RTE_MEMPOOL_ALIGN + 1;
	const struct rte_memzone *zone = rte_memzone_reserve_aligned(
		pool->name, chunks * stride, pool->socket_id, 0, RTE_PGSIZE_4K);
	int rc = 0;

	if (zone == NULL)
		return -rte_errno;
	/* Drivers that register memory with their NIC pass over a pool that is NON_IO. */
	pool->flags = (pool->flags | RTE_MEMPOOL_F_NO_IOVA_CONTIG) & ~RTE_MEMPOOL_F_NON_IO;
	for (size_t k = 0; k < chunks && rc >= 0; k++) {
		const size_t at = k * stride + k % offsets * RTE_MEMPOOL_ALIGN;

		rc = rte_mempool_populate_iova(pool, RTE_PTR_ADD(zone->addr, at), zone->iova + at,
					       len, k == chunks - 1 ? free_zone : NULL,
					       (void *)zone);
	}
	pool->flags &= ~RTE_MEMPOOL_F_NO_IOVA_CONTIG;
	if (rc < 0)
		rte_memzone_free(zone);
	return rc;
}

struct rte_mempool *dpdk_pool_create(const char *name, unsigned n, unsigned cache, int socket,
				     bool within_pages)
{
	const uint16_t room = RTE_MBUF_DEFAULT_BUF_SIZE;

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
		rc = populate(pool, within_pages);
	}
	if (rc < 0) {
		rte_mempool_free(pool);
		rte_errno = -rc;
		return NULL;
	}
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}
