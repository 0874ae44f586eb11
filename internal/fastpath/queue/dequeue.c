/* The marks and drops of RFC 9332 figure 7, and the shaper. */
#include "control.h"
#include "schedule.h"

enum verdict {
	PASS,
	MARK,
	DROP
};

static inline bool recur(double *count, double likelihood)
{
	*count += likelihood;
	if (*count < 1)
		return false;
	*count -= 1;
	return true;
}

/* Figure 5. */
static inline double ramp(const struct queue_config *c, uint64_t delay)
{
	if (delay <= c->min_th)
		return 0;
	return delay >= c->min_th + c->range ? 1 : (double)(delay - c->min_th) / c->range;
}

static inline enum verdict aqm_classic(const struct queue_config *c, const struct queued_packet *w,
				       double *count, double least)
{
	const double p_c = c->state->pi2.p_c;
	if (!recur(count, RTE_MAX(p_c, least)))
		return PASS;
	return w->signal == SIGNAL_DROP || p_c >= c->p_cmax ? DROP : MARK;
}

static inline enum verdict aqm_l4s(const struct queue_config *c, const struct queued_packet *w,
				   uint64_t delay)
{
	struct pi2 *s = &c->state->pi2;
	const double native = w->alone ? 0 : ramp(c, delay);
	/* 2.5.1.1: a packet that is here by its DSCP gets a Classic signal, (p_L / k)^2. */
	if (!w->scalable)
		return aqm_classic(c, w, &s->l_classic, native * native * c->p_cmax);
	if (unlikely(s->p_c >= c->p_cmax) && recur(&s->l_drops, s->p_c))
		return DROP;
	return recur(&s->l_marks, RTE_MAX(native, s->p_cl)) ? MARK : PASS;
}

/*
 * Behind a flood of PCN traffic, even one packet of data may wait beyond the AQM's target. It
 * would then drop them all, and leave none to take this turn, or to wait for the next.
 */
static inline bool would_lose_share(const struct queue *q)
{
	const struct fifo *l = &q->fifos[LANE_L4S], *classic = &q->fifos[LANE_CLASSIC];
	return pcn_waits(q) && (l->tail - l->head) + (classic->tail - classic->head) <= 1;
}

static inline void mark(const struct queued_packet *w)
{
	uint8_t *l3 = rte_pktmbuf_mtod_offset(w->mbuf, uint8_t *, w->l3);
	const bool v6 = w->signal == SIGNAL_IPV6;
	if (w->signal == SIGNAL_LABEL)
		label_set_tc(l3, w->cm);
	else
		ip_set_ds(l3, v6, ip_ds(l3, v6) | CE);
}

/* PCN packets leave in the order of arrival. */
static inline const struct queued_packet *pcn_pop(struct queue *q)
{
	const struct fifo *pcn = &q->fifos[LANE_PCN], *etm = &q->fifos[FIFO_ETM];
	if (!fifo_empty(etm) &&
	    (fifo_empty(pcn) || (int32_t)(fifo_first(etm)->order - fifo_first(pcn)->order) < 0))
		return fifo_pop(q, FIFO_ETM, false);
	return fifo_pop(q, LANE_PCN, false);
}

static inline const struct queued_packet *lane_pop(struct queue *q, enum lane lane)
{
	if (lane == LANE_L4S || lane == LANE_CLASSIC)
		return fifo_pop(q, lane, false);
	return likely(lane == LANE_PCN) ? pcn_pop(q) : control_pop(q);
}

static inline void count_forwarded(const struct queue_config *c, struct lane_counters *lane,
				   uint32_t len, uint64_t delay)
{
	unsigned bin = 0;
	while (delay > c->bin_edges[bin])
		bin++;
	lane->delays[bin]++;
	lane->delay_sum += delay;
	lane->delay_max = RTE_MAX(lane->delay_max, delay);
	count_add(&lane->forwarded, 1, len);
}

void queue_dequeue(const struct queue_config *c, uint64_t now, struct counters *counters,
		   struct departures *d)
{
	struct queue *q = c->state;
	unsigned n = 0;
	d->count = d->traced_count = 0;
	if (unlikely(!queue_lock(c)))
		return;
	pi2_catch_up(c, now);
	bucket_refill(&q->link, &c->shaper, now, c->tokens_per_byte);

	tokens_t fill = q->link.fill;
	while (n < BURST_MAX && q->packets && fill >= 0) {
		const enum lane lane = schedule(c);
		struct lane_counters *counts = &q->lanes[lane];
		const struct queued_packet *w = lane_pop(q, lane);
		/* Another worker may have read a later time. */
		const uint64_t delay = now > w->since ? now - w->since : 0;

		enum verdict verdict = PASS;
		if (lane == LANE_L4S)
			verdict = aqm_l4s(c, w, delay);
		else if (lane == LANE_CLASSIC)
			verdict = aqm_classic(c, w, &q->pi2.classic, 0);
		if (unlikely(verdict == DROP) && would_lose_share(q))
			verdict = w->signal == SIGNAL_DROP ? PASS : MARK;
		if (unlikely(w->trace) && d->traced_count < BURST_MAX)
			d->traced[d->traced_count++] = (struct traced_departure){
				delay, w->trace, n, verdict == MARK, verdict == DROP};
		if (unlikely(verdict == DROP)) {
			*(w->signal == SIGNAL_DROP ? &counts->dropped_not_ecn
						   : &counts->dropped_ecn) += 1;
			counters->drops[DROP_AQM]++;
			rte_pktmbuf_free(w->mbuf);
			continue;
		}
		if (verdict == MARK) {
			mark(w);
			counts->marked++;
		}
		charge_shares(c, lane, w->len);
		count_forwarded(c, counts, w->len, delay);
		fill -= tokens_of(w->len + c->overhead, c->tokens_per_byte);
		d->lens[n] = w->len;
		d->mbufs[n++] = w->mbuf;
	}
	q->link.fill = fill;
	queue_unlock(c);
	d->count = n;
}

uint64_t queue_next_departure(const struct queue_config *c)
{
	const struct queue *q = c->state;
	if (q->packets == 0)
		return UINT64_MAX;
	if (q->link.fill >= 0)
		return q->link.last;
	return q->link.last + (uint64_t)((c->shaper.rate - 1 - q->link.fill) / c->shaper.rate);
}
