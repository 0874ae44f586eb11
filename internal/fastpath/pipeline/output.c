/* From a port's share of a burst to its device. */
#include <rte_errno.h>
#include <rte_ethdev.h>

#include "pipeline.h"

/* Which of the packets offered to a device were dropped, by their place in the offer. */
struct tx_drops {
	mask_t mask;
	uint8_t reason[BURST_MAX];
};

static __rte_cold __rte_noinline void tx_drop(struct worker *w, unsigned port,
					      struct rte_mbuf **mbufs, mask_t mask,
					      enum drop reason, struct tx_drops *r)
{
	FOR_EACH (k, mask) {
		rte_pktmbuf_free(mbufs[k]);
		r->reason[k] = reason;
	}
	r->mask |= mask;
	w->counters.drops[reason] += mask_count(mask);
	if (reason == DROP_TX_FULL)
		w->counters.ports[port].tx_full += mask_count(mask);
	else if (reason == DROP_TOO_BIG)
		w->counters.ports[port].alarms[ALARM_TOO_BIG] += mask_count(mask);
}

/*
 * A driver may take less than it has room for, such as 32 at a time. And a kernel interface may
 * refuse one frame yet take the next, which it tells by rte_errno: see
 * internal/dpdk/driver/af_packet.h.
 */
static __rte_noinline void tx_retry(struct worker *w, unsigned port, struct rte_mbuf **mbufs,
				    unsigned next, unsigned n, struct tx_drops *r)
{
	const struct txq *txq = &w->txqs[port];
	while (next < n) {
		rte_errno = 0;
		const unsigned took =
			rte_eth_tx_burst(txq->port_id, txq->queue_id, mbufs + next, n - next);
		if (took > 0)
			next += took;
		else if (rte_errno == EMSGSIZE)
			tx_drop(w, port, mbufs, BIT(next++), DROP_TOO_BIG, r);
		else if (rte_errno == EINVAL)
			tx_drop(w, port, mbufs, BIT(next++), DROP_MALFORMED, r);
		else if (rte_errno == ENOBUFS)
			tx_drop(w, port, mbufs, BIT(next++), DROP_TX_FULL, r);
		else
			return tx_drop(w, port, mbufs, mask_below(n) & ~mask_below(next),
				       DROP_TX_FULL, r);
	}
}

/* Each packet is taken by the device, or else dropped and added to r. */
static __rte_always_inline void transmit(struct worker *w, const struct tables *t, unsigned port,
					 struct rte_mbuf **mbufs, unsigned n, struct tx_drops *r)
{
	if (unlikely(w->sink != NULL)) {
		for (unsigned k = 0; k < n; k++)
			w->sink->entries[w->sink->count++] = (struct sink_entry){
				mbufs[k], w->sink->time, port, mbufs[k]->hash.usr};
		return;
	}
	if (unlikely(t->capture != NULL))
		trace_capture(t->capture, STAGE_TX, port, mbufs, n);
	const struct txq *txq = &w->txqs[port];
	if (txq_is_paused(txq))
		return tx_drop(w, port, mbufs, mask_below(n), DROP_TX_FULL, r);
	if (txq->shared && unlikely(!lock_acquire(&txq->shared->lock)))
		return tx_drop(w, port, mbufs, mask_below(n), DROP_STALLED, r);
	const unsigned took = rte_eth_tx_burst(txq->port_id, txq->queue_id, mbufs, n);
	if (unlikely(took < n))
		tx_retry(w, port, mbufs, took, n, r);
	if (txq->shared)
		lock_release(&txq->shared->lock);
}

static void enqueue(const struct tables *t, struct burst *b, mask_t mask, unsigned port,
		    const struct marks *marks)
{
	mask_t dropped = 0;
	/* A packet of an L-LSP has a map of its own, so it goes alone, in its place. */
	for (mask_t part; mask; mask &= ~part) {
		const unsigned first = __builtin_ctzll(mask);
		const mask_t own = mask & b->llsp;
		const bool alone = mask_has(own, first);
		part = alone ? BIT(first) : mask & ((own & -own) - 1);
		dropped |= queue_enqueue(&t->queue->ports[port], b,
					 (struct arrivals){part, marks->pcn, marks->arrived_etm},
					 &t->classify->classes,
					 &t->classify->tcmaps[alone ? b->action[first]->llsp
								    : t->ports[port].tcmap]);
	}
	if (unlikely(dropped & marks->charged))
		marker_refund(b, dropped & marks->charged, port, t->marker);
}

/* Tells a trace what became of its packets in the queue. */
static void trace_departures(struct trace *trace, const struct departures *d, unsigned port,
			     const struct tx_drops *refused)
{
	for (const struct traced_departure *k = d->traced; k < d->traced + d->traced_count; k++) {
		struct trace_event e = {
			.id = k->id, .port = port, .stage = STAGE_QUEUE, .waited = k->waited};
		e.outcome = k->dropped	? OUTCOME_DROPPED
			    : k->marked ? OUTCOME_MARKED
					: OUTCOME_PASSED;
		e.reason = DROP_AQM;
		trace_emit(trace, e, NULL);
		if (k->dropped)
			continue;
		e = (struct trace_event){
			.id = k->id, .port = port, .stage = STAGE_TX, .outcome = OUTCOME_SENT};
		if (mask_has(refused->mask, k->index)) {
			e.outcome = OUTCOME_DROPPED;
			e.reason = refused->reason[k->index];
		}
		trace_emit(trace, e, NULL);
	}
}

unsigned output_queued(struct worker *w, const struct tables *t, unsigned port, uint64_t now)
{
	struct departures d;
	queue_dequeue(&t->queue->ports[port], now, &w->counters, &d);
	stage_done(w, t, NULL, STAGE_QUEUE);
	struct tx_drops refused;
	refused.mask = 0;
	if (d.count)
		transmit(w, t, port, d.mbufs, d.count, &refused);
	unsigned sent = d.count;
	uint32_t bytes = 0;
	for (unsigned k = 0; k < d.count; k++)
		bytes += d.lens[k];
	FOR_EACH (k, refused.mask) {
		sent--;
		bytes -= d.lens[k];
	}
	count_add(&w->counters.ports[port].tx, sent, bytes);
	stage_done(w, t, NULL, STAGE_TX);
	if (unlikely(d.traced_count) && t->trace)
		trace_departures(t->trace, &d, port, &refused);
	return d.count;
}

static __rte_always_inline void send_share(struct worker *w, const struct tables *t,
					   struct burst *b, struct share s,
					   const struct marks *marks)
{
	if (t->queue->ports[s.port].state)
		return enqueue(t, b, s.mask, s.port, marks);

	struct rte_mbuf *chosen[BURST_MAX], **mbufs = b->mbuf;
	unsigned n = mask_count(s.mask);
	if (s.mask & (s.mask + 1)) {
		struct rte_mbuf **next = chosen;
		FOR_EACH (i, s.mask)
			*next++ = mbufs[i];
		mbufs = chosen;
	}
	struct tx_drops refused;
	refused.mask = 0;
	transmit(w, t, s.port, mbufs, n, &refused);
	if (unlikely(refused.mask)) {
		mask_t lost = 0;
		unsigned k = 0;
		FOR_EACH (i, s.mask)
			lost |= (mask_t)mask_has(refused.mask, k++) << i;
		n -= mask_count(lost);
		s.bytes -= burst_bytes(b, lost);
		if (lost & marks->charged)
			marker_refund(b, lost & marks->charged, s.port, t->marker);
	}
	count_add(&w->counters.ports[s.port].tx, n, s.bytes);
}

static inline void write_marks(struct burst *b, const struct tables *t, const struct share *shares,
			       unsigned n, const struct marks *marks)
{
	const struct tcmap *maps = t->classify->tcmaps;
	if (t->mplslabel->only_map)
		marker_write(b, ~b->llsp, marks, t->mplslabel->only_map);
	else
		for (const struct share *s = shares; s < shares + n; s++)
			marker_write(b, s->mask & ~b->llsp, marks, &maps[t->ports[s->port].tcmap]);
	FOR_EACH (i, (marks->thm | marks->etm) & b->llsp)
		marker_write(b, BIT(i), marks, &maps[b->action[i]->llsp]);
}

/* Meters every share before it sends any, so that a burst is read and marked only once. */
static void output_shares(struct worker *w, const struct tables *t, struct burst *b,
			  struct share *shares, unsigned n)
{
	struct marks marks;
	w->meter(b, shares, n, t->marker, &t->classify->classes, &marks);
	if (marks.thm | marks.etm) {
		write_marks(b, t, shares, n, &marks);
		/* Only a trace reads a marked packet's ds again. */
		if (unlikely(w->trace.id))
			b->ds[0] = ds_with_ecn(b->ds[0], marks.etm ? ETM : THM);
	}
	stage_done(w, t, b, STAGE_MARKER);
	for (const struct share *s = shares; s < shares + n; s++) {
		send_share(w, t, b, *s, &marks);
		stage_done(w, t, b, t->queue->ports[s->port].state ? STAGE_QUEUE : STAGE_TX);
	}
}

/* Returns those in mask that have their next hop's MAC, and punts the others. */
static inline mask_t resolved(struct burst *b, mask_t mask)
{
	FOR_EACH (i, mask & b->unresolved)
		burst_punt(b, i, PUNT_UNRESOLVED);
	return mask & ~b->unresolved;
}

void output_port(struct worker *w, const struct tables *t, struct burst *b, mask_t mask,
		 unsigned port)
{
	struct share s = {.mask = resolved(b, mask), .port = port};
	if (s.mask)
		output_shares(w, t, b, &s, 1);
}

/* A wire neither fragments nor answers: it drops what a configured MTU rules out. */
static void enforce_wire_mtu(struct burst *b, mask_t mask, unsigned port)
{
	const uint32_t mtu = b->ports[port].wire_mtu;
	FOR_EACH (i, mask)
		if (unlikely(b->len[i] > mtu + ETH_LEN) && burst_mtu_len(b, i) > mtu)
			burst_drop_too_big(b, i, port);
}

/* Disposes of those in mask that cannot simply leave by the port, and returns the others. */
static inline mask_t sift(struct worker *w, const struct tables *t, struct burst *b, mask_t mask,
			  unsigned port)
{
	if (unlikely(port == PORT_NONE)) {
		FOR_EACH (i, mask)
			burst_drop(b, i, DROP_NO_ROUTE);
		return 0;
	}
	if (t->ports[port].wire_mtu) {
		enforce_wire_mtu(b, mask & (~b->routed | b->bridged), port);
		mask &= b->live;
	}
	const mask_t unparsed = mask & ~(b->ipv4 | b->ipv6 | b->mpls | b->bridged);
	if (unlikely(unparsed))
		classify_count_unparsed(b, unparsed, &w->counters.ports[port].unparsed);
	/* Fragments leave in their packet's place, so the order holds. */
	FOR_EACH (i, mask & b->oversize) {
		output_port(w, t, b, mask & mask_below(i), port);
		output_fragments(w, t, b, i);
		mask &= ~mask_below(i + 1);
	}
	return resolved(b, mask);
}

void output_burst(struct worker *w, const struct tables *t, struct burst *b)
{
	struct share shares[BURST_MAX];
	unsigned n = 0;
	for (mask_t left = b->live; left;) {
		const unsigned port = b->out[mask_first(left)];
		const mask_t mask = b->steered ? left & mask_equal(b->out, b->n, port) : left;
		left &= ~mask;
		shares[n] = (struct share){.mask = sift(w, t, b, mask, port), .port = port};
		n += shares[n].mask != 0;
	}
	if (n)
		output_shares(w, t, b, shares, n);
}
