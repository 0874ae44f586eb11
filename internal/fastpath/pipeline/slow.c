#include "slow.h"

unsigned slow_dequeue(struct rte_ring *ring, struct slow_packet *packets, unsigned max)
{
	/* A worker that resumes may meet the one that stood in for it. */
	return rte_ring_mc_dequeue_burst_elem(ring, packets, sizeof(*packets), max, NULL);
}

bool slow_enqueue(struct rte_ring *ring, struct rte_mempool *pool, enum inject kind, unsigned port,
		  const uint8_t *frame, uint32_t len)
{
	struct slow_packet packet = {
		.mbuf = mbuf_from(pool, frame, len, 0), .kind = kind, .port = port};
	if (packet.mbuf && rte_ring_enqueue_elem(ring, &packet, sizeof(packet)) == 0)
		return true;
	rte_pktmbuf_free(packet.mbuf);
	return false;
}

struct rte_mbuf *mbuf_from(struct rte_mempool *pool, const uint8_t *bytes, uint32_t len,
			   uint32_t zeros)
{
	struct rte_mbuf *head = rte_pktmbuf_alloc(pool), *m = head;
	if (head == NULL)
		return NULL;
	head->pkt_len = len + zeros;
	/* The field is free, as no device hashed this packet; a copy keeps it. */
	head->hash.usr = zeros;
	for (;;) {
		uint8_t *to = rte_pktmbuf_mtod(m, uint8_t *);
		uint32_t room = rte_pktmbuf_tailroom(m);
		uint32_t copied = RTE_MIN(len, room), cleared = RTE_MIN(zeros, room - copied);
		if (copied) {
			memcpy(to, bytes, copied);
			bytes += copied;
		}
		if (cleared)
			memset(to + copied, 0, cleared);
		m->data_len = copied + cleared;
		len -= copied;
		zeros -= cleared;
		if (len + zeros == 0)
			return head;
		m = m->next = rte_pktmbuf_alloc(pool);
		if (m == NULL) {
			rte_pktmbuf_free(head);
			return NULL;
		}
		head->nb_segs++;
	}
}
