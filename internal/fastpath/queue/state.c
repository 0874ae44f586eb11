#include <rte_malloc.h>

#include "fifo.h"

/* No control FIFO can take more than half of its buffer: see control_enqueue. */
static uint32_t slots_of(unsigned fifo, uint32_t capacity)
{
	return rte_align32pow2(buffer_of(fifo) == BUFFER_CONTROL ? CONTROL_MBUFS / 2 : capacity);
}

struct queue *queue_create(uint32_t capacity, int socket)
{
	size_t size = sizeof(struct queue);
	for (unsigned fifo = 0; fifo < FIFO_COUNT; fifo++)
		size += sizeof(struct queued_packet) * slots_of(fifo, capacity);
	struct queue *q = rte_zmalloc_socket("queue", size, RTE_CACHE_LINE_SIZE, socket);
	if (q == NULL)
		q = rte_zmalloc("queue", size, RTE_CACHE_LINE_SIZE);
	if (q == NULL)
		return NULL;
	q->capacity = capacity;
	struct queued_packet *slots = (struct queued_packet *)(q + 1);
	for (unsigned fifo = 0; fifo < FIFO_COUNT; fifo++) {
		q->fifos[fifo] =
			(struct fifo){.slots = slots, .mask = slots_of(fifo, capacity) - 1};
		slots += slots_of(fifo, capacity);
	}
	return q;
}

void queue_free(struct queue *q)
{
	for (unsigned fifo = 0; q && fifo < FIFO_COUNT; fifo++)
		while (!fifo_empty(&q->fifos[fifo]))
			rte_pktmbuf_free(fifo_pop(q, fifo, false)->mbuf);
	rte_free(q);
}
