#include <rte_malloc.h>

#include "slow.h"

struct rte_ring *ring_create(unsigned size, unsigned element)
{
	struct rte_ring *ring =
		rte_zmalloc("ring", rte_ring_get_memsize_elem(element, size), RTE_CACHE_LINE_SIZE);
	if (ring)
		rte_ring_init(ring, "ring", size, RING_F_SC_DEQ);
	return ring;
}

unsigned notes_take(struct rte_ring *ring, struct note *notes, unsigned max)
{
	/* A worker that resumes may meet the one that stood in for it. */
	return rte_ring_mc_dequeue_burst_elem(ring, notes, sizeof(*notes), max, NULL);
}

bool notes_put(struct rte_ring *ring, struct rte_mempool *pool, enum inject kind, unsigned port,
	       const uint8_t *frame, uint32_t len)
{
	struct note note = {.mbuf = mbuf_from(pool, frame, len, 0), .kind = kind, .port = port};
	if (note.mbuf && rte_ring_enqueue_elem(ring, &note, sizeof(note)) == 0)
		return true;
	rte_pktmbuf_free(note.mbuf);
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
