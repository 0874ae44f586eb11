/* From a port's share of a burst to its device. */
#include <rte_ethdev.h>

#include "pipeline.h"

static __rte_cold __rte_noinline void refuse(struct worker *w, unsigned port,
					     struct rte_mbuf **mbufs, unsigned n, enum drop reason)
{
	rte_pktmbuf_free_bulk(mbufs, n);
	w->counters.drops[reason] += n;
	if (reason == DROP_TX_FULL)
		w->counters.ports[port].tx_full += n;
}

/* Returns how many packets were taken, from the first on. The rest are dropped. */
static __rte_always_inline unsigned transmit(struct worker *w, const struct tables *t,
					     unsigned port, struct rte_mbuf **mbufs, unsigned n)
{
	if (unlikely(w->sink != NULL)) {
		for (unsigned k = 0; k < n; k++)
			w->sink->entries[w->sink->count++] = (struct sink_entry){
				mbufs[k], w->sink->time, port, mbufs[k]->hash.usr};
		return n;
	}
	if (unlikely(t->capture != NULL))
		probe_capture(t->capture, STAGE_TX, port, mbufs, n);
	const struct exit *exit = &w->exits[port];
	if (exit_is_shut(exit)) {
		refuse(w, port, mbufs, n, DROP_TX_FULL);
		return 0;
	}
	if (exit->shared && unlikely(!lock_take(&exit->shared->lock))) {
		refuse(w, port, mbufs, n, DROP_STALLED);
		return 0;
	}
	/* A driver may take less than it has room for, such as 32 at a time. */
	unsigned sent = 0, took;
	do {
		took = rte_eth_tx_burst(exit->device, exit->queue, mbufs + sent, n - sent);
		sent += took;
	} while (unlikely(sent < n) && took > 0);
	if (exit->shared)
		lock_give(&exit->shared->lock);
	if (unlikely(sent < n))
		refuse(w, port, mbufs + sent, n - sent, DROP_TX_FULL);
	return sent;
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
		dropped |= queue_enqueue(
			&t->queues[port], b,
			(struct arrivals){part, marks->pcn, marks->arrived_etm}, &t->mpls.classes,
			&t->mpls.tcmaps[alone ? b->action[first]->llsp : t->ports[port].tcmap]);
	}
	if (unlikely(dropped & marks->charged))
		marker_refund(b, dropped & marks->charged, port, &t->marker);
}

/* Tells a trace what became of its packets in the queue, given how many the device took. */
static void trace_departures(struct probe *trace, const struct departures *d, unsigned port,
			     unsigned sent)
{
	for (const struct traced_departure *k = d->traced; k < d->traced + d->traced_count; k++) {
		struct probe_event e = {
			.id = k->id, .port = port, .stage = STAGE_QUEUE, .waited = k->waited};
		e.outcome = k->dropped	? OUTCOME_DROPPED
			    : k->marked ? OUTCOME_MARKED
					: OUTCOME_PASSED;
		e.reason = DROP_AQM;
		probe_emit(trace, e, NULL);
		e = (struct probe_event){
			.id = k->id, .port = port, .stage = STAGE_TX, .reason = DROP_TX_FULL};
		e.outcome = k->index < sent ? OUTCOME_SENT : OUTCOME_DROPPED;
		if (!k->dropped)
			probe_emit(trace, e, NULL);
	}
}

unsigned output_queued(struct worker *w, const struct tables *t, unsigned port, uint64_t now)
{
	struct departures d;
	queue_dequeue(&t->queues[port], now, &w->counters, &d);
	stage_done(w, t, NULL, STAGE_QUEUE);
	const unsigned sent = d.count ? transmit(w, t, port, d.mbufs, d.count) : 0;
	uint32_t bytes = 0;
	for (unsigned k = 0; k < sent; k++)
		bytes += d.lens[k];
	count_add(&w->counters.ports[port].tx, sent, bytes);
	stage_done(w, t, NULL, STAGE_TX);
	if (unlikely(d.traced_count) && t->trace)
		trace_departures(t->trace, &d, port, sent);
	return d.count;
}

void output_port(struct worker *w, const struct tables *t, struct burst *b, mask_t mask,
		 unsigned port)
{
	if (unlikely(mask & b->unresolved)) {
		FOR_EACH (i, mask & b->unresolved)
			burst_punt(b, i, PUNT_UNRESOLVED);
		mask &= b->live;
	}
	if (unlikely(mask == 0))
		return;

	struct marks marks;
	w->meter(b, mask, port, &t->marker, &t->mpls.classes, &marks);
	if (marks.thm | marks.etm) {
		marker_write(b, ~b->llsp, &marks, &t->mpls.tcmaps[t->ports[port].tcmap]);
		FOR_EACH (i, mask & b->llsp)
			marker_write(b, BIT(i), &marks, &t->mpls.tcmaps[b->action[i]->llsp]);
		/* Only a trace reads a marked packet's ds again. */
		if (unlikely(w->watch.traced))
			b->ds[0] = ds_with_ecn(b->ds[0], marks.etm ? ETM : THM);
	}

	stage_done(w, t, b, STAGE_MARKER);
	if (t->queues[port].state) {
		enqueue(t, b, mask, port, &marks);
		return stage_done(w, t, b, STAGE_QUEUE);
	}

	struct rte_mbuf *chosen[BURST_MAX], **mbufs = b->mbuf;
	unsigned n = mask_count(mask);
	if (mask != mask_below(n)) {
		unsigned k = 0;
		FOR_EACH (i, mask)
			chosen[k++] = b->mbuf[i];
		mbufs = chosen;
	}
	unsigned sent = transmit(w, t, port, mbufs, n);
	if (unlikely(sent < n)) {
		for (unsigned k = 0; k < sent; k++)
			mask &= mask - 1;
		marks.bytes -= burst_bytes(b, mask);
		if (mask & marks.charged)
			marker_refund(b, mask & marks.charged, port, &t->marker);
	}
	count_add(&w->counters.ports[port].tx, sent, marks.bytes);
	stage_done(w, t, b, STAGE_TX);
}

/* A wire neither fragments nor answers: it drops what a configured MTU rules out. */
static void enforce_wire_mtu(struct burst *b, mask_t mask, unsigned port)
{
	const uint32_t mtu = b->ports[port].wire_mtu;
	FOR_EACH (i, mask)
		if (unlikely(b->len[i] > mtu + ETH_LEN) && burst_mtu_len(b, i) > mtu)
			burst_drop_too_big(b, i, port);
}

static inline void output_share(struct worker *w, const struct tables *t, struct burst *b,
				mask_t mask, unsigned port)
{
	if (unlikely(port == PORT_NONE)) {
		FOR_EACH (i, mask)
			burst_drop(b, i, DROP_NO_ROUTE);
		return;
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
	output_port(w, t, b, mask, port);
}

void output_burst(struct worker *w, const struct tables *t, struct burst *b)
{
	for (mask_t left = b->live; left;) {
		unsigned port = b->out[__builtin_ctzll(left)];
		mask_t mask = left;
		if (b->steered)
			FOR_EACH (i, left)
				mask &= ~((mask_t)(b->out[i] != port) << i);
		left &= ~mask;
		output_share(w, t, b, mask, port);
	}
}
