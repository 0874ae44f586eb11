#include "binding.h"

#include <string.h>

#include <rte_devargs.h>
#include <rte_errno.h>
#include <rte_ethdev.h>

int dpdk_errno(void)
{
	return rte_errno;
}

struct rte_mbuf *dpdk_mbuf_of(struct rte_mempool *pool, const uint8_t *frame, uint32_t len,
			      uint32_t first)
{
	struct rte_mbuf *head = NULL;
	uint32_t done = 0;

	do {
		struct rte_mbuf *seg = rte_pktmbuf_alloc(pool);
		uint32_t n = head == NULL ? RTE_MIN(first, len) : len - done;

		if (seg == NULL)
			goto refuse;
		n = RTE_MIN(n, (uint32_t)rte_pktmbuf_tailroom(seg));
		if (n > 0)
			memcpy(rte_pktmbuf_mtod(seg, uint8_t *), frame + done, n);
		seg->pkt_len = seg->data_len = n;
		done += n;
		if (head == NULL) {
			head = seg;
		} else if (rte_pktmbuf_chain(head, seg) != 0) {
			rte_pktmbuf_free(seg);
			goto refuse;
		}
	} while (done < len);
	return head;
refuse:
	rte_pktmbuf_free(head);
	return NULL;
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
