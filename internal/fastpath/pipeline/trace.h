/* Ways to watch a running worker: traces, captures, and the time that each stage takes. */
#pragma once

#include <rte_ring.h>

#include "internal/fastpath/burst/tables.h"
#include "internal/fastpath/route/nexthop.h"

/* One burst in so many is timed. A prime, so that no port's turn keeps in step with it. */
#define TIMED_EVERY 61

enum outcome {
	OUTCOME_PASSED,
	OUTCOME_DROPPED, /* reason is an enum drop */
	OUTCOME_PUNTED,	 /* reason is an enum punt */
	OUTCOME_QUEUED,	 /* reason is an enum lane */
	OUTCOME_MARKED,	 /* by the AQM */
	OUTCOME_SENT,
	OUTCOME_GENERATED, /* a PCN probe, at its ingress */
	OUTCOME_CONSUMED,  /* the same, at its egress */
};

/* A captured packet, or what one stage did with a traced one. */
struct trace_event {
	struct rte_mbuf *copy; /* the start of the frame as it now is, or NULL */
	uint64_t time;
	uint64_t waited;		     /* in the queue */
	int64_t threshold_fill, excess_fill; /* bytes, after the marker */
	uint32_t len;
	uint32_t alarms;	  /* a bit for each that it raised */
	struct neighbour_key via; /* the next hop; its address is zero if there is none yet */
	uint16_t id;		  /* of the traced packet */
	uint8_t stage, outcome, reason;
	uint8_t port; /* of arrival at STAGE_RX, else to leave by */
	uint8_t ds;
	bool parsed, pcn, routed;
};

struct bpf_insn;

/* A trace or a capture. */
struct trace {
	const struct bpf_insn *filter; /* classic BPF, which only jumps forwards */
	struct rte_ring *events;       /* workers write; Go reads, and frees the copies */
	struct rte_mempool *pool;      /* for the copies */
	uint64_t rx_ports, tx_ports;
	uint32_t snap_len;
	int64_t left;	/* packets still to take; workers count it down */
	uint64_t taken; /* numbers the packets */
	uint64_t lost;	/* events that found no room */
};

struct stage_timer {
	uint64_t start;		   /* of the stage under way; 0 if the burst is not timed */
	unsigned bursts, dequeues; /* until the next that is timed */
	uint64_t packets;	   /* in the timed bursts */
	uint64_t ticks[STAGE_COUNT];
};

/* The packet that a worker is tracing. */
struct packet_trace {
	uint16_t id; /* or 0 */
	/* The counters before the stage, since a lone packet's fate is their difference. */
	uint64_t drops[DROP_COUNT], alarms[ALARM_COUNT];
};

struct worker;

/* Copies those of a port's packets that a capture wants. */
void trace_capture(struct trace *trace, enum stage direction, unsigned port,
		   struct rte_mbuf *const *mbufs, unsigned n);

/* Returns an id if a trace wants the packet, else 0. */
uint16_t trace_select(struct trace *trace, unsigned port, const struct rte_mbuf *m);

/* Starts the trace of a packet that is about to be a burst of its own. */
void trace_begin(struct worker *w, const struct tables *t, unsigned port, struct rte_mbuf *m,
		 uint16_t id, enum outcome origin);

/* Follows that burst. */
void trace_end(struct worker *w);

/* Ends a stage of a burst that is timed or traced. */
void trace_and_time_stage(struct worker *w, const struct tables *t, const struct burst *b,
			  enum stage stage);

/* Passes an event on, with a copy of m unless that is NULL. */
void trace_emit(struct trace *trace, struct trace_event event, const struct rte_mbuf *m);
