#include <pcap/pcap.h>
#include <rte_cycles.h>

#include "pipeline.h"

static bool selects(struct trace *trace, const struct rte_mbuf *m)
{
	return __atomic_load_n(&trace->left, __ATOMIC_RELAXED) > 0 &&
	       bpf_filter(trace->filter, rte_pktmbuf_mtod(m, const uint8_t *), m->pkt_len,
			  m->data_len) &&
	       __atomic_fetch_sub(&trace->left, 1, __ATOMIC_RELAXED) > 0;
}

void trace_emit(struct trace *trace, struct trace_event event, const struct rte_mbuf *m)
{
	event.time = rte_rdtsc();
	if (m) {
		event.len = m->pkt_len;
		event.copy = rte_ring_full(trace->events)
				     ? NULL
				     : rte_pktmbuf_copy(m, trace->pool, 0, trace->snap_len);
	}
	if ((m && !event.copy) ||
	    rte_ring_enqueue_elem(trace->events, &event, sizeof(event)) != 0) {
		rte_pktmbuf_free(event.copy);
		__atomic_fetch_add(&trace->lost, 1, __ATOMIC_RELAXED);
	}
}

void trace_capture(struct trace *trace, enum stage direction, unsigned port,
		   struct rte_mbuf *const *mbufs, unsigned n)
{
	if (!mask_has(direction == STAGE_RX ? trace->rx_ports : trace->tx_ports, port))
		return;
	for (unsigned i = 0; i < n; i++)
		if (selects(trace, mbufs[i]))
			trace_emit(trace, (struct trace_event){.stage = direction, .port = port},
				   mbufs[i]);
}

uint16_t trace_select(struct trace *trace, unsigned port, const struct rte_mbuf *m)
{
	if (!mask_has(trace->rx_ports, port) || !selects(trace, m))
		return 0;
	return 1 + __atomic_fetch_add(&trace->taken, 1, __ATOMIC_RELAXED) % UINT16_MAX;
}

/* An alarm may be about any port. */
static void sum_alarms(const struct counters *c, uint64_t sum[ALARM_COUNT])
{
	memset(sum, 0, ALARM_COUNT * sizeof(*sum));
	for (unsigned port = 0; port < PORTS_MAX; port++)
		for (unsigned alarm = 0; alarm < ALARM_COUNT; alarm++)
			sum[alarm] += c->ports[port].alarms[alarm];
}

void trace_begin(struct worker *w, const struct tables *t, unsigned port, struct rte_mbuf *m,
		 uint16_t id, enum outcome origin)
{
	w->instrumented = true;
	w->burst.trace = w->trace.id = id;
	memcpy(w->trace.drops, w->counters.drops, sizeof(w->trace.drops));
	sum_alarms(&w->counters, w->trace.alarms);
	trace_emit(
		t->trace,
		(struct trace_event){.id = id, .stage = STAGE_RX, .outcome = origin, .port = port},
		m);
}

void trace_end(struct worker *w)
{
	w->instrumented = w->timer.start != 0;
	w->burst.trace = w->trace.id = 0;
}

/* Returns a bit for each counter that has grown since the last call. */
static uint32_t grown(uint64_t *before, const uint64_t *now, unsigned n)
{
	_Static_assert(DROP_COUNT <= 32 && ALARM_COUNT <= 32, "a bit for each");
	uint32_t bits = 0;
	for (unsigned k = 0; k < n; k++)
		bits |= (uint32_t)(before[k] != now[k]) << k;
	memcpy(before, now, n * sizeof(*now));
	return bits;
}

static int64_t fill_of(const struct bucket *k, const struct bucket_config *c, uint64_t per_byte)
{
	return RTE_MIN(k->fill / per_byte, (tokens_t)c->depth);
}

static void trace_stage(struct worker *w, const struct tables *t, const struct burst *b,
			enum stage stage)
{
	const uint32_t drops = grown(w->trace.drops, w->counters.drops, DROP_COUNT);
	uint64_t alarms[ALARM_COUNT];
	sum_alarms(&w->counters, alarms);
	struct trace_event e = {
		.id = w->trace.id,
		.stage = stage,
		.port = b->out[0],
		.ds = b->ds[0],
		.alarms = grown(w->trace.alarms, alarms, ALARM_COUNT),
		.parsed = b->ipv4 | b->ipv6 | b->mpls,
		.pcn = !b->opaque && ds_is_pcn(&t->classify->classes, b->ds[0]),
		.routed = b->routed,
	};
	if (b->steered && b->action[0]->via)
		e.via = b->action[0]->nexthop->key;
	if (b->punted) {
		e.outcome = OUTCOME_PUNTED;
		e.reason = b->punt[0];
	} else if (drops && (!b->live || stage == STAGE_TX)) {
		e.outcome = OUTCOME_DROPPED;
		e.reason = __builtin_ctz(drops);
	} else if (stage == STAGE_EDGE && !b->live) {
		e.outcome = OUTCOME_CONSUMED;
	} else if (stage == STAGE_QUEUE) {
		e.outcome = OUTCOME_QUEUED;
		e.reason = b->lane;
	} else if (stage == STAGE_TX) {
		e.outcome = OUTCOME_SENT;
	} else if (stage == STAGE_MARKER) {
		const struct marker_link *link = &t->marker->links[e.port];
		const uint64_t per_byte = t->marker->tokens_per_byte;
		e.threshold_fill = fill_of(&link->state->threshold, &link->threshold, per_byte);
		e.excess_fill = fill_of(&link->state->excess, &link->excess, per_byte);
	}
	trace_emit(t->trace, e, e.outcome == OUTCOME_PASSED ? b->mbuf[0] : NULL);
	/* Fragments are bursts of their own, and go on being traced. */
	if (e.outcome != OUTCOME_PASSED && b == &w->burst)
		w->trace.id = 0;
}

void trace_and_time_stage(struct worker *w, const struct tables *t, const struct burst *b,
			  enum stage stage)
{
	if (w->trace.id)
		trace_stage(w, t, b, stage);
	if (w->timer.start) {
		const uint64_t now = rte_rdtsc();
		w->timer.ticks[stage] += now - w->timer.start;
		w->timer.start = now;
	}
}
