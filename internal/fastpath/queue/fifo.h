/* A queue's FIFOs and its lock. */
#pragma once

#include "queue.h"

static inline bool queue_lock(const struct queue_config *c)
{
	return !c->shared || lock_acquire(&c->state->lock);
}

static inline void queue_unlock(const struct queue_config *c)
{
	if (c->shared)
		lock_release(&c->state->lock);
}

static inline bool fifo_empty(const struct fifo *f)
{
	return f->head == f->tail;
}

static inline struct queued_packet *fifo_first(const struct fifo *f)
{
	return &f->slots[f->head & f->mask];
}

static inline uint32_t mbufs_of(uint32_t len)
{
	return 1 + len / RTE_MBUF_DEFAULT_DATAROOM;
}

static inline enum buffer buffer_of(unsigned fifo)
{
	if (fifo == LANE_L4S || fifo == LANE_CLASSIC)
		return BUFFER_DATA;
	return fifo == LANE_PCN || fifo == FIFO_ETM ? BUFFER_PCN : BUFFER_CONTROL;
}

static inline uint32_t *mbufs_held(struct queue *q, unsigned fifo)
{
	return &q->mbufs[buffer_of(fifo)];
}

/* Returns the slot to fill. */
static inline struct queued_packet *fifo_push(struct queue *q, unsigned fifo, uint32_t len)
{
	struct fifo *f = &q->fifos[fifo];
	f->bytes += len;
	*mbufs_held(q, fifo) += mbufs_of(len);
	q->packets++;
	return &f->slots[f->tail++ & f->mask];
}

/* Removes the oldest packet, or the newest. Its slot stays valid until the next push. */
static inline const struct queued_packet *fifo_pop(struct queue *q, unsigned fifo, bool newest)
{
	struct fifo *f = &q->fifos[fifo];
	const struct queued_packet *w = &f->slots[(newest ? --f->tail : f->head++) & f->mask];
	f->bytes -= w->len;
	*mbufs_held(q, fifo) -= mbufs_of(w->len);
	q->packets--;
	return w;
}

/* Runs the PI controller for each interval that has ended. It must precede any change. */
void pi2_update(const struct queue_config *c, uint64_t now);

static inline void pi2_catch_up(const struct queue_config *c, uint64_t now)
{
	if (unlikely(now >= c->state->pi2.due))
		pi2_update(c, now);
}
