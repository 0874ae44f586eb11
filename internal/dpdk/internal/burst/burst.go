// Package burst stands in for a worker in the binding's tests, which cannot use cgo themselves.
package burst

/*
#cgo pkg-config: --fragment-filter=ILl libdpdk
#cgo amd64 CFLAGS: -march=corei7
#cgo arm64 CFLAGS: -march=armv8-a+crc
#cgo CFLAGS: -include rte_config.h -Wall -Wextra
#include <rte_ethdev.h>

static int move(uint16_t from, uint16_t queue, uint16_t to)
{
	struct rte_mbuf *mbufs[32];
	uint16_t received = rte_eth_rx_burst(from, queue, mbufs, RTE_DIM(mbufs));
	uint16_t sent = rte_eth_tx_burst(to, 0, mbufs, received);

	rte_pktmbuf_free_bulk(mbufs + sent, received - sent);
	return sent;
}

static void check_address(struct rte_mempool *pool, void *count, void *object, unsigned index __rte_unused)
{
	const struct rte_mbuf *m = object;
	const struct rte_memseg *page = rte_mem_virt2memseg(m->buf_addr, NULL);

	*(int *)count += !(pool->flags & RTE_MEMPOOL_F_NON_IO) && page->iova != RTE_BAD_IOVA &&
			 rte_mbuf_iova_get(m) == page->iova + RTE_PTR_DIFF(m->buf_addr, page->addr);
}

static int reachable(struct rte_mempool *pool)
{
	int count = 0;

	rte_mempool_obj_iter(pool, check_address, &count);
	return count;
}
*/
import "C"

import "unsafe"

// Reachable counts the mbufs of a struct rte_mempool that have the right address for DMA.
func Reachable(pool unsafe.Pointer) int { return int(C.reachable((*C.struct_rte_mempool)(pool))) }

// Move forwards one burst from a receive queue to another port, and returns how many were sent.
func Move(from uint16, queue int, to uint16) int {
	return int(C.move(C.uint16_t(from), C.uint16_t(queue), C.uint16_t(to)))
}

// OnLcore reports whether the calling thread is an lcore.
func OnLcore() bool { return C.rte_lcore_id() != C.LCORE_ID_ANY }
