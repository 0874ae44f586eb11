#include "quirks.h"

#include <string.h>

#include <rte_ethdev.h>
#include <rte_memzone.h>

/* A frame without room to grow ends the burst, and is the caller's to drop. */
uint16_t pad_runts(uint16_t port __rte_unused, uint16_t queue __rte_unused, struct rte_mbuf **mbufs,
		   uint16_t count, void *arg __rte_unused)
{
	const uint32_t least = RTE_ETHER_MIN_LEN - RTE_ETHER_CRC_LEN;

	for (uint16_t i = 0; i < count; i++) {
		if (likely(mbufs[i]->pkt_len >= least))
			continue;
		const uint16_t missing = least - mbufs[i]->pkt_len;
		char *padding = rte_pktmbuf_append(mbufs[i], missing);

		if (padding == NULL)
			return i;
		memset(padding, 0, missing);
	}
	return count;
}

uint16_t join_and_pad(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count,
		      void *arg)
{
	uint16_t joined = 0;

	while (joined < count && rte_pktmbuf_linearize(mbufs[joined]) == 0)
		joined++;
	return pad_runts(port, queue, mbufs, joined, arg);
}

/*
 * net_tap refuses to send a frame above its MTU, yet reports a maximum that lets nobody raise
 * the MTU past 1504. Each transmit queue points at the value, so it is raised there. The layout
 * is the driver's own: the pointer is trusted only if it leads into ethdev's port data, and the
 * write is kept only if ethdev then reports it.
 */
bool tap_lift_tx_limit(uint16_t port)
{
	const struct tap_tx_queue {
		int type;
		uint16_t *mtu;
	} *queue = rte_eth_fp_ops[port].txq.data[0];
	const struct rte_memzone *zone = rte_memzone_lookup("rte_eth_dev_data");
	uint16_t before, after;

	if (rte_eth_dev_get_mtu(port, &before) != 0 || zone == NULL ||
	    (uintptr_t)queue->mtu - (uintptr_t)zone->addr > zone->len - sizeof(before) ||
	    *queue->mtu != before)
		return false;
	*queue->mtu = UINT16_MAX;
	if (rte_eth_dev_get_mtu(port, &after) == 0 && after == UINT16_MAX)
		return true;
	*queue->mtu = before;
	return false;
}
