/*
 * Reception from a kernel interface, as an rx callback. DPDK's net_af_packet will not do: it
 * reassembles IP fragments, turns 802.1ad tags into 802.1Q ones, and passes on frames whose
 * checksum or segmentation the kernel has left to hardware.
 */
#ifndef PCND_DPDK_KERNEL_RX_H
#define PCND_DPDK_KERNEL_RX_H

#include <stdbool.h>
#include <stdint.h>

#include "offload.h"

struct rte_mempool;
struct rte_eth_rxtx_callback;

enum {
	KERNEL_RX_SLOT = 2048, /* longer frames come through the socket's queue */
	KERNEL_RX_SLOTS = 2048,
	KERNEL_RX_LONGEST = 65536 + 128,
	KERNEL_RX_TAG_ROOM = 4,
};

/* One queue. Go sets the first fields; the worker that polls the queue owns the rest. */
struct kernel_rx {
	int fd; /* a packet socket with TPACKET_V2, PACKET_VNET_HDR and PACKET_COPY_THRESH */
	uint8_t *ring;
	struct rte_mempool *pool;
	const struct rte_eth_rxtx_callback *callback;

	uint64_t missed;
	uint32_t slot;
	uint16_t tpid, tci; /* the tag that the kernel took off; tpid is 0 if none */
	bool complained;
	struct offloaded frame; /* preceded by KERNEL_RX_TAG_ROOM spare bytes */
	uint8_t received[KERNEL_RX_LONGEST];
	uint8_t segment[KERNEL_RX_TAG_ROOM + KERNEL_RX_LONGEST];
};

bool kernel_rx_attach(struct kernel_rx *rx, uint16_t port, uint16_t queue);
/* These two may be called from any thread. */
bool kernel_rx_is_empty(const struct kernel_rx *rx);
uint64_t kernel_rx_missed(const struct kernel_rx *rx);

#endif
