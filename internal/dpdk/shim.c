#include "shim.h"

#include <string.h>

#include <rte_cycles.h>
#include <rte_devargs.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_malloc.h>
#include <rte_mbuf.h>
#include <rte_memzone.h>
#include <rte_ring.h>

bool shim_set_lcore(bool registered)
{
	if (registered)
		return rte_thread_register() == 0;
	rte_thread_unregister();
	return true;
}

int shim_errno(void)
{
	return rte_errno;
}

uint64_t shim_tsc(void)
{
	return rte_rdtsc();
}

uint64_t shim_heap_bytes(bool allocated)
{
	struct rte_malloc_socket_stats stats;
	uint64_t sum = 0;

	for (unsigned int i = 0; i < rte_socket_count(); i++)
		if (rte_malloc_get_socket_stats(rte_socket_id_by_idx(i), &stats) == 0)
			sum += allocated ? stats.heap_allocsz_bytes : stats.heap_totalsz_bytes;
	return sum;
}

struct rte_mbuf *shim_mbuf_of(struct rte_mempool *pool, const uint8_t *frame, uint32_t len,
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

bool shim_ring_send(struct rte_ring *ring, struct rte_mempool *pool, const uint8_t *frame,
		    uint32_t len, uint32_t first)
{
	struct rte_mbuf *m = shim_mbuf_of(pool, frame, len, first);

	if (m != NULL && rte_ring_enqueue(ring, m) == 0)
		return true;
	rte_pktmbuf_free(m);
	return false;
}

int shim_ring_receive(struct rte_ring *ring, uint8_t *buf, uint32_t cap)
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

int shim_find_port(const char *device)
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

const char *shim_device_args(uint16_t port)
{
	struct rte_eth_dev_info info;

	if (rte_eth_dev_info_get(port, &info) != 0 || rte_dev_devargs(info.device) == NULL)
		return NULL;
	return rte_dev_devargs(info.device)->args;
}

bool shim_link_up(uint16_t port)
{
	struct rte_eth_link link;

	return rte_eth_link_get_nowait(port, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
}

/* A frame without room to grow ends the burst, and is the caller's to drop. */
static uint16_t pad_runts(uint16_t port __rte_unused, uint16_t queue __rte_unused,
			  struct rte_mbuf **mbufs, uint16_t count, void *arg __rte_unused)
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

static uint16_t join_and_pad(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count,
			     void *arg)
{
	uint16_t joined = 0;

	while (joined < count && rte_pktmbuf_linearize(mbufs[joined]) == 0)
		joined++;
	return pad_runts(port, queue, mbufs, joined, arg);
}

const struct rte_eth_rxtx_callback *shim_fit_frames(uint16_t port, uint16_t queue, bool chains)
{
	return rte_eth_add_tx_callback(port, queue, chains ? pad_runts : join_and_pad, NULL);
}

/*
 * net_tap refuses to send a frame above its MTU, yet reports a maximum that lets nobody raise
 * the MTU past 1504. Each transmit queue points at the value, so it is raised there. The layout
 * is the driver's own: the pointer is trusted only if it leads into ethdev's port data, and the
 * write is kept only if ethdev then reports it.
 */
bool shim_tap_lift_tx_limit(uint16_t port)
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
