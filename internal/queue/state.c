#include <rte_malloc.h>

#include "fifo.h"

struct queue *queue_create(uint32_t capacity, int socket)
{
	const uint32_t slots = rte_align32pow2(capacity);
	const size_t size = sizeof(struct queue) + FIFO_COUNT * sizeof(struct waiting) * slots;
	struct queue *q = rte_zmalloc_socket("queue", size, RTE_CACHE_LINE_SIZE, socket);
	if (q == NULL)
		q = rte_zmalloc("queue", size, RTE_CACHE_LINE_SIZE);
	if (q == NULL)
		return NULL;
	q->capacity = capacity;
	q->mask = slots - 1;
	for (size_t fifo = 0; fifo < FIFO_COUNT; fifo++)
		q->fifos[fifo].slots = (struct waiting *)(q + 1) + fifo * slots;
	return q;
}

void queue_free(struct queue *q)
{
	for (unsigned fifo = 0; q && fifo < FIFO_COUNT; fifo++)
		while (!fifo_empty(&q->fifos[fifo]))
			rte_pktmbuf_free(fifo_pop(q, fifo, false)->mbuf);
	rte_free(q);
}
