#define _GNU_SOURCE 1 /* sendmmsg */
#include "af_packet.h"

#include <errno.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_ring.h>

enum {
	PARTS = 4 * TX_BURST /* far more segments than any MTU's worth */
};

/* Without a carrier Linux swaps the qdisc for one that discards frames and reports no error. */
static bool has_carrier(const struct tx_queue *tx)
{
	struct ifreq req = {.ifr_ifindex = tx->ifindex};

	return ioctl(tx->fd, SIOCGIFNAME, &req) == 0 && ioctl(tx->fd, SIOCGIFFLAGS, &req) == 0 &&
	       req.ifr_flags & IFF_RUNNING;
}

/* Returns how many frames the kernel took, or a negative errno for the first. */
static int send_frames(const struct tx_queue *tx, struct rte_mbuf **mbufs, unsigned count)
{
	struct mmsghdr frames[TX_BURST];
	struct iovec parts[PARTS];
	unsigned n = 0, used = 0;

	if (tx->ifindex != 0 && !has_carrier(tx))
		return -ENETDOWN;
	for (; n < count && used + mbufs[n]->nb_segs <= PARTS; n++) {
		frames[n].msg_hdr =
			(struct msghdr){.msg_iov = parts + used, .msg_iovlen = mbufs[n]->nb_segs};
		for (const struct rte_mbuf *m = mbufs[n]; m != NULL; m = m->next)
			parts[used++] = (struct iovec){rte_pktmbuf_mtod(m, uint8_t *), m->data_len};
	}
	if (n == 0)
		return -EMSGSIZE;
	const int sent = sendmmsg(tx->fd, frames, n, MSG_DONTWAIT);
	return sent < 0 ? -errno : sent;
}

uint16_t af_packet_tx_burst(uint16_t port __rte_unused, uint16_t queue __rte_unused,
			    struct rte_mbuf **mbufs, uint16_t count, void *arg)
{
	const struct tx_queue *tx = arg;

	if (count == 0)
		return 0;
	const int sent = send_frames(tx, mbufs, RTE_MIN(count, (uint16_t)TX_BURST));
	if (sent < 0) {
		rte_errno = -sent;
		return 0;
	}
	rte_pktmbuf_free_bulk(mbufs, sent);
	/* The driver now enqueues the pointers, which nobody reads, and so reports them as sent. */
	rte_ring_reset(tx->sink);
	return sent;
}
