/* Classification and the buffer's limits (RFC 9331 5, RFC 9332 figure 3, RFC 5670 2.2). */
#include "classify/flow.h"
#include "control.h"

/* RFC 9331 5.3: CE is Classic if the flow has sent ECT(0), and never ECT(1). */
static bool flow_is_l4s(struct queue *q, const struct burst *b, unsigned i, unsigned ecn)
{
	struct flow_key key;
	classify_flow(b->l3[i], mask_has(b->ipv6, i), burst_room(b, i, b->l3[i]), &key);
	const uint32_t hash = flow_hash(&key);
	uint32_t *flow = &q->ect_flows[(hash >> 2) % ECT_FLOWS];
	const uint32_t seen = (*flow ^ hash) >> 2 == 0 ? *flow & ECN_MASK : 0;
	if (ecn == CE)
		return seen != ECT0;
	*flow = (hash & ~ECN_MASK) | seen | ecn;
	return ecn == ECT1;
}

/*
 * Says how a packet of data can be marked, and returns its lane. Inlined early, w stays in
 * registers; on the stack, copying it stalls on these narrow stores.
 */
static __rte_always_inline enum lane describe(const struct queue_config *c, const struct burst *b,
					      unsigned i, uint8_t phb, const struct tcmap *map,
					      struct queued_packet *w)
{
	const unsigned ecn = b->ds[i] & ECN_MASK;
	if (mask_has(b->ipv4 | b->ipv6, i)) {
		if (ecn != NOT_ECT) {
			w->signal = mask_has(b->ipv6, i) ? SIGNAL_IPV6 : SIGNAL_IPV4;
			w->scalable = c->flow_aware ? flow_is_l4s(c->state, b, i, ecn) : ecn & ECT1;
		}
	} else if (mask_has(b->mpls, i)) {
		/* RFC 5129 4.3 and 5: only a class with a CM codepoint is marked. */
		const unsigned tc = label_tc(b->l3[i]);
		w->cm = map->cm_of_tc[tc];
		w->signal = w->cm == TC_NONE ? SIGNAL_DROP : SIGNAL_LABEL;
		w->scalable = map->l4s_tcs >> tc & 1;
	} else {
		return LANE_CLASSIC;
	}
	w->l3 = b->l2_len[i];
	if (unlikely(!c->l4s)) {
		/* RFC 9331 5.1: with L4S off, ECT(1) is treated as Not-ECT. */
		if (w->scalable && ecn == ECT1)
			w->signal = SIGNAL_DROP;
		w->scalable = false;
	}
	return w->scalable || ds_in(c->l_dscps, phb) ? LANE_L4S : LANE_CLASSIC;
}

/* The test leaves out the packet's size, so that large packets are not singled out. */
static inline bool pcn_is_full(const struct queue_config *c, uint32_t len)
{
	const struct queue *q = c->state;
	return q->fifos[LANE_PCN].bytes + q->fifos[FIFO_ETM].bytes >= c->pcn_limit ||
	       q->mbufs[BUFFER_PCN] + mbufs_of(len) > q->capacity;
}

static __rte_always_inline bool enqueue_pcn(const struct queue_config *c, struct burst *b,
					    unsigned i, bool etm)
{
	struct queue *q = c->state;
	struct lane_counters *lane = &q->lanes[LANE_PCN];
	lane->arrived++;
	b->lane = LANE_PCN;
	while (unlikely(pcn_is_full(c, b->len[i]))) {
		lane->overflowed++;
		if (etm || fifo_empty(&q->fifos[FIFO_ETM])) {
			burst_drop(b, i, DROP_PCN_QUEUE_FULL);
			return false;
		}
		rte_pktmbuf_free(fifo_pop(q, FIFO_ETM, true)->mbuf);
		b->counters->drops[DROP_PCN_QUEUE_FULL]++;
	}
	*fifo_push(q, etm ? FIFO_ETM : LANE_PCN, b->len[i]) =
		(struct queued_packet){.mbuf = b->mbuf[i],
				       .since = b->now,
				       .len = b->len[i],
				       .order = q->order++,
				       .trace = b->trace};
	return true;
}

static __rte_always_inline bool enqueue_other(const struct queue_config *c, struct burst *b,
					      unsigned i, const struct tcmap *map)
{
	const uint8_t phb = mask_has(b->piped, i) ? b->phb[i] : b->ds[i];
	const unsigned control = control_fifo(c, b, i, phb);
	if (unlikely(control != NOT_CONTROL))
		return control_enqueue(c, b, i, control);

	struct queue *q = c->state;
	struct queued_packet w = {
		.mbuf = b->mbuf[i], .since = b->now, .len = b->len[i], .trace = b->trace};
	const enum lane lane = c->aqm ? describe(c, b, i, phb, map, &w) : LANE_CLASSIC;
	q->lanes[lane].arrived++;
	b->lane = lane;
	if (unlikely(q->fifos[LANE_L4S].bytes + q->fifos[LANE_CLASSIC].bytes >= c->limit ||
		     q->mbufs[BUFFER_DATA] + mbufs_of(w.len) > q->capacity)) {
		q->lanes[lane].overflowed++;
		burst_drop(b, i, DROP_QUEUE_FULL);
		return false;
	}
	w.alone = fifo_empty(&q->fifos[lane]);
	*fifo_push(q, lane, w.len) = w;
	return true;
}

mask_t queue_enqueue(const struct queue_config *c, struct burst *b, struct arrivals arrivals,
		     const struct classes *classes, const struct tcmap *map)
{
	struct queue *q = c->state;
	mask_t dropped = 0;
	/* The pipe model serves a packet by the header that it has just lost. */
	FOR_EACH (i, arrivals.all & b->piped)
		arrivals.pcn |= (mask_t)ds_is_pcn(classes, b->phb[i]) << i;

	if (unlikely(!queue_lock(c))) {
		FOR_EACH (i, arrivals.all)
			burst_drop(b, i, DROP_STALLED);
		return arrivals.all;
	}
	pi2_catch_up(c, b->now);
	if (q->packets == 0) {
		/* A link saves up no time while it is idle. */
		bucket_refill(&q->link, &c->shaper, b->now, c->tokens_per_byte);
		if (q->link.fill > 0)
			q->link.fill = 0;
	}
	FOR_EACH (i, arrivals.all) {
		if (mask_has(arrivals.pcn, i) ? !enqueue_pcn(c, b, i, mask_has(arrivals.etm, i))
					      : !enqueue_other(c, b, i, map))
			dropped |= BIT(i);
	}
	queue_unlock(c);
	return dropped;
}
