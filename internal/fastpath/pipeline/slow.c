#include "slow.h"
#include "internal/dpdk/binding.h"

unsigned slow_dequeue(struct rte_ring *ring, struct slow_packet *packets, unsigned max)
{
	/* A worker that resumes may meet the one that stood in for it. */
	return rte_ring_mc_dequeue_burst_elem(ring, packets, sizeof(*packets), max, NULL);
}

bool slow_enqueue(struct rte_ring *ring, struct rte_mempool *pool, struct slow_packet packet,
		  const uint8_t *frame, uint32_t len)
{
	packet.mbuf = dpdk_mbuf_of(pool, frame, len, 0, UINT32_MAX);
	if (packet.mbuf && rte_ring_enqueue_elem(ring, &packet, sizeof(packet)) == 0)
		return true;
	rte_pktmbuf_free(packet.mbuf);
	return false;
}
