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
*/
import "C"

// Move forwards one burst from a receive queue to another port, and returns how many were sent.
func Move(from uint16, queue int, to uint16) int {
	return int(C.move(C.uint16_t(from), C.uint16_t(queue), C.uint16_t(to)))
}

// OnLcore reports whether the calling thread is an lcore.
func OnLcore() bool { return C.rte_lcore_id() != C.LCORE_ID_ANY }
