#include "af_packet.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <linux/virtio_net.h>
#include <string.h>
#include <sys/socket.h>

#include <rte_ethdev.h>

#include "internal/dpdk/binding.h"

static void count_missed(struct rx_queue *rx)
{
	rx->frame.data = NULL;
	__atomic_store_n(&rx->missed, rx->missed + 1, __ATOMIC_RELAXED);
}

static void count_unsplittable(struct rx_queue *rx)
{
	count_missed(rx);
	if (!rx->warned)
		RTE_LOG(WARNING, USER1,
			"A kernel interface gave a merged frame that cannot be split. Run "
			"`ethtool -K IF gro off lro off` on it, or for a veth "
			"`ethtool -K PEER tx off` on its peer\n");
	rx->warned = true;
}

/* Copies a slot's virtio header and frame to rx->received. Returns their length, or -1. */
static ssize_t copy_slot(struct rx_queue *rx, const struct tpacket2_hdr *slot)
{
	const size_t prefix = sizeof(struct virtio_net_hdr);
	ssize_t len;

	if (slot->tp_status & TP_STATUS_COPY) {
		do /* a link that went down leaves one error ahead of the queue */
			len = recv(rx->fd, rx->received, sizeof(rx->received),
				   MSG_DONTWAIT | MSG_TRUNC);
		while (len < 0 && errno == ENETDOWN);
		return len;
	}
	if (slot->tp_snaplen < slot->tp_len) /* the socket's queue was full */
		return -1;
	memcpy(rx->received, (const uint8_t *)slot + slot->tp_mac - prefix, prefix + slot->tp_len);
	return prefix + slot->tp_len;
}

/* Makes rx->received the current frame, unless it is unusable. */
static void set_frame(struct rx_queue *rx, ssize_t len)
{
	struct offloaded *f = &rx->frame;
	struct virtio_net_hdr vnet;

	if (len < (ssize_t)(sizeof(vnet) + RTE_ETHER_HDR_LEN)) {
		count_missed(rx);
		return;
	}
	memcpy(&vnet, rx->received, sizeof(vnet));
	*f = (struct offloaded){
		.data = rx->received + sizeof(vnet),
		.len = len - sizeof(vnet),
		.mss = vnet.gso_type == VIRTIO_NET_HDR_GSO_NONE ? 0 : vnet.gso_size,
		.l4 = vnet.csum_start,
		.checksum = vnet.flags & VIRTIO_NET_HDR_F_NEEDS_CSUM ? vnet.csum_offset : 0,
		.cwr_once = vnet.gso_type & VIRTIO_NET_HDR_GSO_ECN,
	};
	if (len > RX_LONGEST || (f->mss != 0 && !offload_parse(f)))
		count_unsplittable(rx);
	else if (f->mss == 0 && f->checksum != 0 &&
		 !offload_checksum(f->data, f->len, f->l4, f->checksum))
		count_missed(rx);
}

/* Consumes one slot of the ring. False if the ring is empty. */
static bool take_slot(struct rx_queue *rx)
{
	uint8_t *start = rx->ring + rx->slot * RX_SLOT;
	struct tpacket2_hdr *slot = (struct tpacket2_hdr *)start;
	const struct sockaddr_ll *from =
		(struct sockaddr_ll *)(start + TPACKET_ALIGN(sizeof(*slot)));
	uint32_t status = __atomic_load_n(&slot->tp_status, __ATOMIC_ACQUIRE);
	ssize_t len;

	if (!(status & TP_STATUS_USER))
		return false;
	len = copy_slot(rx, slot);
	if (from->sll_pkttype != PACKET_OUTGOING) {
		rx->tpid = status & TP_STATUS_VLAN_VALID ? slot->tp_vlan_tpid : 0;
		rx->tci = slot->tp_vlan_tci;
		set_frame(rx, len);
	}
	__atomic_store_n(&slot->tp_status, TP_STATUS_KERNEL, __ATOMIC_RELEASE);
	__atomic_store_n(&rx->slot, (rx->slot + 1) % RX_SLOTS, __ATOMIC_RELAXED);
	return true;
}

/* The next frame as it was, or would have been, on the wire. NULL if the pool is empty. */
static struct rte_mbuf *next_mbuf(struct rx_queue *rx)
{
	uint8_t *data = rx->frame.data;
	uint32_t len = rx->frame.len;

	if (rx->frame.mss != 0) {
		data = rx->segment + RX_TAG_ROOM;
		len = offload_segment(&rx->frame, data);
	} else {
		rx->frame.data = NULL;
	}
	if (rx->tpid != 0) {
		const rte_be16_t tag[] = {htons(rx->tpid), htons(rx->tci)};
		const size_t macs = 2 * RTE_ETHER_ADDR_LEN;

		data = memmove(data - sizeof(tag), data, macs);
		memcpy(data + macs, tag, sizeof(tag));
		len += sizeof(tag);
	}
	return dpdk_mbuf_of(rx->pool, data, len, 0, len);
}

uint16_t af_packet_rx_burst(uint16_t port, uint16_t queue __rte_unused, struct rte_mbuf **mbufs,
			    uint16_t count, uint16_t room, void *arg)
{
	struct rx_queue *rx = arg;

	for (uint16_t tries = count; tries < room; tries++) {
		if (rx->frame.data == NULL && !take_slot(rx))
			break;
		if (rx->frame.data == NULL)
			continue;
		mbufs[count] = next_mbuf(rx);
		if (mbufs[count] == NULL) {
			count_missed(rx);
			break;
		}
		mbufs[count++]->port = port;
	}
	return count;
}

bool af_packet_rx_is_empty(const struct rx_queue *rx)
{
	const uint8_t *next = rx->ring + __atomic_load_n(&rx->slot, __ATOMIC_RELAXED) * RX_SLOT;
	const struct tpacket2_hdr *slot = (const struct tpacket2_hdr *)next;

	return !(__atomic_load_n(&slot->tp_status, __ATOMIC_RELAXED) & TP_STATUS_USER);
}
