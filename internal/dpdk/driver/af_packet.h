/*
 * A kernel interface, as an rx and a tx callback. DPDK's net_af_packet will not do: it
 * reassembles IP fragments, turns 802.1ad tags into 802.1Q ones, and passes on frames whose
 * checksum or segmentation the kernel has left to hardware.
 */
#pragma once

#include "offload.h"

struct rte_mbuf;
struct rte_mempool;
struct rte_ring;

enum {
	RX_SLOT = 2048, /* longer frames come through the socket's queue */
	RX_SLOTS = 2048,
	RX_LONGEST = 65536 + 128,
	RX_TAG_ROOM = 4,
	TX_BURST = 64,
};

/* One queue. Go sets the first fields; the worker that polls the queue owns the rest. */
struct rx_queue {
	int fd; /* a packet socket with TPACKET_V2, PACKET_VNET_HDR and PACKET_COPY_THRESH */
	uint8_t *ring;
	struct rte_mempool *pool;

	uint64_t missed; /* any thread may read it */
	uint32_t slot;
	uint16_t tpid, tci; /* the tag that the kernel took off; tpid is 0 if none */
	bool warned;
	struct offloaded frame; /* preceded by RX_TAG_ROOM spare bytes */
	uint8_t received[RX_LONGEST];
	uint8_t segment[RX_TAG_ROOM + RX_LONGEST];
};

uint16_t af_packet_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count,
			    uint16_t room, void *rx);
/* Any thread may call it. */
bool af_packet_rx_is_empty(const struct rx_queue *rx);

/* One queue. Go sets it up. */
struct tx_queue {
	int fd;		       /* a packet socket that is bound to the interface */
	int ifindex;	       /* set if frames go through the interface's qdisc */
	struct rte_ring *sink; /* the net_ring port's queue, of TX_BURST entries */
};

/*
 * This uses sendmmsg, since a packet socket's ring does not tell which frames the kernel refused.
 * A burst ends before the first such frame. If none was sent, rte_errno says why:
 *   EMSGSIZE  the frame is too long for the interface
 *   EINVAL    it is shorter than an Ethernet header
 *   ENOBUFS   the driver or the qdisc dropped it
 * After those the next frame may pass. After any other, such as EAGAIN or ENETDOWN, it will not.
 */
uint16_t af_packet_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count,
			    void *tx);
