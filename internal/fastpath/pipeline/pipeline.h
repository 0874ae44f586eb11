/* The way of a burst through the stages, and a worker's own state. */
#pragma once

#include <rte_ring.h>

#include "host.h"
#include "internal/fastpath/edge/edge.h"
#include "internal/fastpath/queue/queue.h"
#include "marker/marker.h"
#include "mplslabel/mplslabel.h"
#include "trace.h"

/* What the slow path asks for a frame that it made. */
enum inject {
	INJECT_TRANSMIT, /* send it as it is */
	INJECT_HOST,	 /* the same for one from Linux, once it has its class */
	INJECT_RECEIVE,	 /* forward it as if the port had received it */
	INJECT_PROBE,	 /* the same, and colour it though it is of no flow */
};

/* A packet on its way to or from the slow path. */
struct slow_packet {
	struct rte_mbuf *mbuf;
	struct neighbour_key neighbour; /* with PUNT_UNRESOLVED */
	struct probe_call call;		/* with INJECT_PROBE, unless its protocol is 0 */
	uint16_t usable_mtu;		/* with PUNT_TOO_BIG */
	uint8_t kind;			/* enum punt or enum inject */
	uint8_t port;
	bool quiet; /* a punted probe, which must earn no ICMP error */
};

struct tx_lock {
	struct lock lock;
} __rte_cache_aligned;

/* The transmit queue by which a worker sends a port's packets. */
struct txq {
	struct tx_lock *shared; /* set where workers share the queue */
	uint16_t port_id, queue_id;
	bool paused; /* the device is changing, and must not be touched */
};

static inline bool txq_is_paused(const struct txq *txq)
{
	return unlikely(__atomic_load_n(&txq->paused, __ATOMIC_ACQUIRE));
}

/* Offline, packets collect here instead of going to devices. */
struct sink {
	struct sink_entry {
		struct rte_mbuf *mbuf;
		uint64_t time;
		uint32_t port;
		uint32_t missing; /* how many bytes at its end stand in for ones never captured */
	} * entries;		  /* one for each mbuf of the pool */
	uint32_t count;
	uint64_t time; /* given to what leaves now */
};

struct worker {
	struct burst burst;
	struct counters counters;
	bool instrumented; /* the burst under way is timed or traced */
	struct stage_timer timer;
	struct packet_trace trace;
	meter_fn *meter;
	struct txq txqs[PORTS_MAX];
	uint64_t shaped; /* a bit for each port whose queue this worker serves */
	struct sink *sink;
	struct rte_ring *punts; /* of slow packets; workers write, the slow path reads */
	uint64_t next_punt[PORTS_MAX][PUNT_COUNT];
	struct host_turns host_turns[PORTS_MAX];
};

static inline void stage_done(struct worker *w, const struct tables *t, const struct burst *b,
			      enum stage stage)
{
	if (unlikely(w->instrumented))
		trace_and_time_stage(w, t, b, stage);
}

/* The worker must be zeroed. */
void worker_init(struct worker *w, enum simd simd);

/* Forwards 1 to BURST_MAX received packets. The array has room for burst_start's padding. */
void pipeline_receive(struct worker *w, const struct tables *t, unsigned port,
		      struct rte_mbuf **mbufs, unsigned n, uint64_t now);

/* The same while a trace or a capture runs. */
void pipeline_receive_traced(struct worker *w, const struct tables *t, unsigned port,
			     struct rte_mbuf **mbufs, unsigned n, uint64_t now);

/* Takes a frame from the slow path. */
void pipeline_inject(struct worker *w, const struct tables *t, const struct slow_packet *packet,
		     uint64_t now);

/* Marks and sends every live packet, by its port. */
void output_burst(struct worker *w, const struct tables *t, struct burst *b);

/* Marks and sends the packets in mask. */
void output_port(struct worker *w, const struct tables *t, struct burst *b, mask_t mask,
		 unsigned port);

/* Sends what is due from a port's queue, up to a burst, and returns how many packets. */
unsigned output_queued(struct worker *w, const struct tables *t, unsigned port, uint64_t now);

/* Sends packet i in fragments. */
void output_fragments(struct worker *w, const struct tables *t, struct burst *b, unsigned i);

/* Hands the burst's punted packets to the slow path, as far as its limits allow. */
void punt_burst(struct worker *w, const struct tables *t, struct burst *b);
