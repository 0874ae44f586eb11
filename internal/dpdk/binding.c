#include "binding.h"

#include <string.h>

#include <rte_devargs.h>
#include <rte_errno.h>
#include <rte_ethdev.h>

int dpdk_errno(void)
{
	return rte_errno;
}

struct rte_mbuf *dpdk_mbuf_of(struct rte_mempool *pool, const uint8_t *bytes, uint32_t len,
			      uint32_t zeros, uint32_t first)
{
	struct rte_mbuf *head = rte_pktmbuf_alloc(pool), *m = head;
	if (head == NULL)
		return NULL;
	head->pkt_len = len + zeros;
	/* The field is free, as no device hashed this packet; a copy keeps it. */
	head->hash.usr = zeros;
	for (uint32_t most = first;; most = UINT32_MAX) {
		uint8_t *to = rte_pktmbuf_mtod(m, uint8_t *);
		uint32_t room = RTE_MIN(most, (uint32_t)rte_pktmbuf_tailroom(m));
		uint32_t copied = RTE_MIN(len, room), cleared = RTE_MIN(zeros, room - copied);
		if (copied) {
			memcpy(to, bytes, copied);
			bytes += copied;
		}
		if (cleared)
			memset(to + copied, 0, cleared);
		m->data_len = copied + cleared;
		len -= copied;
		zeros -= cleared;
		if (len + zeros == 0)
			return head;
		m = m->next = rte_pktmbuf_alloc(pool);
		if (m == NULL) {
			rte_pktmbuf_free(head);
			return NULL;
		}
		head->nb_segs++;
	}
}

int dpdk_ring_receive(struct rte_ring *ring, uint8_t *buf, uint32_t cap)
{
	struct rte_mbuf *m;
	const uint8_t *data;
	uint32_t len;

	if (rte_ring_dequeue(ring, (void **)&m) != 0)
		return -1;
	len = RTE_MIN(m->pkt_len, cap);
	data = rte_pktmbuf_read(m, 0, len, buf);
	if (data == NULL)
		len = 0;
	else if (data != buf)
		memcpy(buf, data, len);
	rte_pktmbuf_free(m);
	return len;
}

int dpdk_find_port(const char *device)
{
	struct rte_eth_dev_info info;
	uint16_t port;

	RTE_ETH_FOREACH_DEV (port) {
		if (rte_eth_dev_info_get(port, &info) == 0 &&
		    strcmp(rte_dev_name(info.device), device) == 0)
			return port;
	}
	return -1;
}

const char *dpdk_device_args(uint16_t port)
{
	struct rte_eth_dev_info info;

	if (rte_eth_dev_info_get(port, &info) != 0 || rte_dev_devargs(info.device) == NULL)
		return NULL;
	return rte_dev_devargs(info.device)->args;
}

bool dpdk_link_up(uint16_t port)
{
	struct rte_eth_link link;

	return rte_eth_link_get_nowait(port, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
}
