#include "offline.h"
#include "internal/dpdk/binding.h"

/* Few enough that their buffers stay in the cache. */
#define SINK_BATCH 128

static uint64_t next_departure(const struct offline *o, const struct tables *t)
{
	uint64_t next = UINT64_MAX;
	FOR_EACH (port, o->worker->shaped)
		next = RTE_MIN(next, queue_next_departure(&t->queue->ports[port]));
	return next;
}

static void serve_queues(struct offline *o, const struct tables *t)
{
	FOR_EACH (port, o->worker->shaped)
		if (queue_next_departure(&t->queue->ports[port]) <= o->now)
			output_queued(o->worker, t, port, o->now);
}

bool offline_depart(struct offline *o, const struct tables *t, uint64_t until)
{
	for (uint64_t next; (next = next_departure(o, t)) <= until && next != UINT64_MAX;) {
		if (o->sink.count >= SINK_BATCH)
			return false;
		o->sink.time = o->now = RTE_MAX(o->now, next);
		serve_queues(o, t);
	}
	return true;
}

static uint32_t run_burst(struct offline *o, const struct tables *t, const struct record *records,
			  uint32_t n, const uint8_t *bytes)
{
	struct rte_mbuf *mbufs[BURST_MAX];
	struct counters *c = &o->worker->counters;
	const struct record *r = records;
	unsigned count = 0;

	for (; r < records + n && r->port == records->port && r->time == records->time; r++) {
		mbufs[count] =
			dpdk_mbuf_of(o->pool, bytes + r->offset, r->len, r->missing, UINT32_MAX);
		if (mbufs[count]) {
			count++;
		} else {
			count_add(&c->ports[r->port].rx, 1, r->len + r->missing);
			c->drops[DROP_NO_BUFFER]++;
		}
	}
	o->now = RTE_MAX(o->now, records->time);
	o->sink.time = records->time;
	if (count)
		pipeline_receive(o->worker, t, records->port, mbufs, count, o->now);
	serve_queues(o, t);
	return r - records;
}

uint32_t offline_run(struct offline *o, const struct tables *t, const struct record *records,
		     uint32_t n, const uint8_t *bytes)
{
	const struct worker *w = o->worker;
	uint32_t done = 0;
	while (done < n && o->sink.count < SINK_BATCH && records[done].time < o->timer &&
	       rte_ring_empty(w->punts) &&
	       rte_ring_empty(w->burst.edge->flow_events[FLOW_EVENT_NEW])) {
		if (!offline_depart(o, t, records[done].time))
			break;
		uint32_t most = RTE_MIN(o->burst, (uint32_t)BURST_MAX);
		done += run_burst(o, t, records + done, RTE_MIN(n - done, most), bytes);
	}
	return done;
}

void offline_flush(struct offline *o)
{
	for (uint32_t k = 0; k < o->sink.count; k++)
		rte_pktmbuf_free(o->sink.entries[k].mbuf);
	o->sink.count = 0;
}

bool offline_inject(struct offline *o, const struct tables *t, struct rte_ring *injected)
{
	struct slow_packet packet;
	if (slow_dequeue(injected, &packet, 1) == 0)
		return false;
	pipeline_inject(o->worker, t, &packet, o->now);
	serve_queues(o, t);
	return true;
}
