/*
 * Which lane sends next. Shares are kept in bytes sent, not in time: the link never idles while a
 * packet waits, and neither a late worker nor a change of rate upsets them.
 */
#pragma once

#include "fifo.h"

/* Of the link that PCN traffic leaves, control traffic takes one byte for this many of data. */
#define DATA_PER_CONTROL 4

/* Data earns a full frame before it cuts in, so calls that leave it gaps never wait for it. */
#define DATA_TURN ((int64_t)RTE_ETHER_MAX_LEN * WEIGHT_WHOLE)

static inline bool pcn_waits(const struct queue *q)
{
	return q->mbufs[BUFFER_PCN] != 0;
}

static inline bool data_waits(const struct queue *q)
{
	return q->mbufs[BUFFER_DATA] != 0;
}

static inline bool control_goes(const struct queue_config *c)
{
	const struct queue *q = c->state;
	if (pcn_waits(q))
		return q->shares.control_over_pcn <= (int64_t)c->control_burst * WEIGHT_WHOLE;
	/* Data bears delay better than calls do, so the burst ahead of it is longer. */
	return !data_waits(q) ||
	       q->shares.control_over_data <= 4 * (int64_t)c->control_burst * DATA_PER_CONTROL;
}

/* Control goes first within its share, then PCN unless data is owed its own, then L likewise. */
static inline enum lane schedule(const struct queue_config *c)
{
	const struct queue *q = c->state;
	if (unlikely(q->control.waiting) && control_goes(c))
		return LANE_CONTROL;
	if (pcn_waits(q) && (q->shares.data < DATA_TURN || !data_waits(q)))
		return LANE_PCN;
	if (fifo_empty(&q->fifos[LANE_L4S]))
		return LANE_CLASSIC;
	return q->shares.classic > 0 && !fifo_empty(&q->fifos[LANE_CLASSIC]) ? LANE_CLASSIC
									     : LANE_L4S;
}

/*
 * Weighted round robin by bytes, over the time that both queues wait. Classic earns its turn from
 * a debt of one frame, so that it does not cut into a short burst of L packets.
 */
static inline void charge_dualq(const struct queue_config *c, enum lane lane, uint32_t len)
{
	struct queue *q = c->state;
	const int64_t l_weight = WEIGHT_WHOLE - c->classic_weight;
	if (lane == LANE_L4S && !fifo_empty(&q->fifos[LANE_CLASSIC]))
		q->shares.classic += (int64_t)len * c->classic_weight;
	else if (lane == LANE_CLASSIC && !fifo_empty(&q->fifos[LANE_L4S]))
		q->shares.classic -= len * l_weight;
	else if (lane == LANE_CLASSIC)
		q->shares.classic = -RTE_ETHER_MAX_LEN * l_weight;
}

/* Accounts for a packet that has left. A lane pays only for going ahead of one that waits. */
static inline void charge_shares(const struct queue_config *c, enum lane lane, uint32_t len)
{
	struct queue *q = c->state;
	struct shares *s = &q->shares;
	const int64_t size = len + c->overhead, earned = size * c->reserved_weight;
	if (lane == LANE_L4S || lane == LANE_CLASSIC) {
		charge_dualq(c, lane, len);
		if (unlikely(s->control_over_data > 0))
			s->control_over_data -= size;
		/* What data sends in the gaps between calls counts towards its share. */
		if (pcn_waits(q))
			s->data += earned - size * WEIGHT_WHOLE;
		else if (s->data != 0)
			s->data = RTE_MAX(s->data + earned - size * WEIGHT_WHOLE, 0);
	} else {
		if (data_waits(q) && s->data < DATA_TURN)
			s->data += earned;
		if (unlikely(lane == LANE_CONTROL) && pcn_waits(q))
			s->control_over_pcn += size * WEIGHT_WHOLE;
		else if (unlikely(lane == LANE_CONTROL) && data_waits(q))
			s->control_over_data += size * DATA_PER_CONTROL;
	}
	if (unlikely(s->control_over_pcn > 0))
		s->control_over_pcn -= earned;
}
