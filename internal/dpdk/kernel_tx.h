/*
 * Transmission on a kernel interface, as a tx callback. It uses sendmmsg, since a packet socket's
 * ring does not tell which frames the kernel refused.
 *
 * A burst ends before the first such frame. If none was sent, rte_errno says why:
 *   EMSGSIZE  the frame is too long for the interface
 *   EINVAL    it is shorter than an Ethernet header
 *   ENOBUFS   the driver or the qdisc dropped it
 * After those the next frame may pass. After any other, such as EAGAIN or ENETDOWN, it will not.
 */
#ifndef PCND_DPDK_KERNEL_TX_H
#define PCND_DPDK_KERNEL_TX_H

#include <stdbool.h>
#include <stdint.h>

struct rte_eth_rxtx_callback;
struct rte_ring;

enum {
	KERNEL_TX_BURST = 64
};

/* One queue. Go sets it up. */
struct kernel_tx {
	int fd;		       /* a packet socket that is bound to the interface */
	int ifindex;	       /* set if frames go through the interface's qdisc */
	struct rte_ring *sink; /* the net_ring port's queue, of KERNEL_TX_BURST entries */
	const struct rte_eth_rxtx_callback *callback;
};

bool kernel_tx_attach(struct kernel_tx *tx, uint16_t port, uint16_t queue);

#endif
