// Package dpdktest stands in for a worker in the tests under internal/dpdk, which cannot use cgo themselves.
package dpdktest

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

struct layout {
	int reachable, across_pages;
	uint64_t sets;
};

static void add_mbuf(struct rte_mempool *pool, void *arg, void *object, unsigned index __rte_unused)
{
	struct layout *l = arg;
	const struct rte_mbuf *m = object;
	const struct rte_memseg *page = rte_mem_virt2memseg(m->buf_addr, NULL);
	const size_t at = RTE_PTR_DIFF(m->buf_addr, page->addr);

	l->reachable += !(pool->flags & RTE_MEMPOOL_F_NON_IO) && page->iova != RTE_BAD_IOVA &&
			rte_mbuf_iova_get(m) == page->iova + at;
	l->across_pages += at + m->buf_len > page->len;
	l->sets |= 1ull << (at / 64 % 64);
}

static struct layout layout_of(struct rte_mempool *pool)
{
	struct layout l = {0};

	rte_mempool_obj_iter(pool, add_mbuf, &l);
	return l;
}
*/
import "C"

import (
	"math/bits"
	"unsafe"
)

// Layout counts the mbufs of a struct rte_mempool that have the right address for DMA, those that
// lie across two pages, and the sets of an L1 cache in which they start.
func Layout(pool unsafe.Pointer) (reachable, acrossPages, sets int) {
	l := C.layout_of((*C.struct_rte_mempool)(pool))
	return int(l.reachable), int(l.across_pages), bits.OnesCount64(uint64(l.sets))
}

// Move forwards one burst from a receive queue to another port, and returns how many were sent.
func Move(from uint16, queue int, to uint16) int {
	return int(C.move(C.uint16_t(from), C.uint16_t(queue), C.uint16_t(to)))
}

// OnLcore reports whether the calling thread is an lcore.
func OnLcore() bool { return C.rte_lcore_id() != C.LCORE_ID_ANY }
