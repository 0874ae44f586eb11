/*
 * A port's managed bottleneck: a shaper, fed by priority queues for control and PCN traffic and by
 * the L and Classic queues of DualPI2, whose traffic is called data. Any worker enqueues; one
 * dequeues, so that order is kept.
 */
#pragma once

#include "classify/classify.h"
#include "internal/fastpath/burst/bucket.h"
#include "internal/fastpath/burst/lock.h"

enum lane {
	LANE_PCN,
	LANE_L4S,
	LANE_CLASSIC,
	LANE_CONTROL,
	LANE_COUNT
};

#define NETWORK_FIFOS 16

/* A lane's first FIFO has the lane's number. */
enum {
	/* Each kind of control traffic waits apart, so that a flood of one spares the others. */
	FIFO_ARP = LANE_CONTROL,
	FIFO_ND,
	FIFO_SLOW, /* LACP and the other slow protocols */
	FIFO_LLDP,
	FIFO_STP,
	FIFO_ISIS,
	FIFO_NETWORK, /* CS6 and CS7, by a hash of the source */
	/* So do PCN packets that arrived excess-marked, so that they can be pushed out. */
	FIFO_ETM = FIFO_NETWORK + NETWORK_FIFOS,
	FIFO_COUNT,
	CONTROL_FIFOS = FIFO_ETM - LANE_CONTROL
};

enum buffer {
	BUFFER_PCN,
	BUFFER_DATA,
	BUFFER_CONTROL,
	BUFFER_COUNT
};

#define CONTROL_MBUFS 1024

#define DELAY_BINS 20
#define ECT_FLOWS 4096

/* Published with the tables. Times are in ticks. */
struct queue_config {
	struct queue *state;	     /* NULL for a port without a queue */
	struct bucket_config shaper; /* its depth is what a late worker may make up */
	uint64_t tokens_per_byte;
	uint32_t overhead;
	bool shared; /* several workers run */
	bool aqm, l4s, flow_aware;
	uint64_t l_dscps, control_dscps;
	uint64_t limit, pcn_limit; /* bytes */
	uint64_t control_burst;	   /* bytes that may pass PCN traffic at once */
	uint32_t classic_weight;   /* of WEIGHT_WHOLE */
	uint32_t reserved_weight;  /* the same: control and data each keep it against PCN */

	/* RFC 9332 figure 2 */
	double k, p_cmax, alpha, beta; /* the gains are for each tick of delay */
	uint64_t target, t_update, min_th, range;

	uint64_t bin_edges[DELAY_BINS]; /* each bin's longest delay; the last is UINT64_MAX */
};

struct queue_table {
	struct queue_config ports[PORTS_MAX];
};

#define WEIGHT_WHOLE 1024

/* How a packet can be told of congestion. */
enum signal {
	SIGNAL_DROP,
	SIGNAL_IPV4,
	SIGNAL_IPV6,
	SIGNAL_LABEL
};

struct queued_packet {
	struct rte_mbuf *mbuf;
	uint64_t since;
	uint32_t len;
	uint32_t order; /* of arrival, among PCN packets */
	uint16_t trace;
	uint8_t l3; /* the offset of the header to mark */
	uint8_t signal;
	uint8_t cm;    /* the TC that marks a label */
	bool scalable; /* it carries the L4S identifier */
	bool alone;    /* the L queue was empty before it */
};

/* Indices run freely, and are masked on use. */
struct fifo {
	struct queued_packet *slots;
	uint32_t head, tail, mask;
	uint64_t bytes;
};

/* RFC 9332 2.5.2.2 */
struct lane_counters {
	uint64_t arrived, overflowed;
	struct count forwarded;
	uint64_t marked, dropped_ecn, dropped_not_ecn;
	uint64_t delay_sum, delay_max;
	uint64_t delays[DELAY_BINS];
};

struct pi2 {
	double p;	   /* the base probability, p' */
	double p_cl, p_c;  /* coupled, and Classic */
	uint64_t previous; /* the delay at the last update */
	uint64_t due;
	/* For recur(). Drops have their own, or marks would use up their likelihood. */
	double l_marks, l_drops, l_classic, classic;
	uint64_t overloaded; /* ticks spent so, in all */
};

/* The order within the control lane. Its virtual time is in weighted bytes. */
struct control {
	mask_t waiting;			/* the FIFOs that hold packets */
	uint64_t served;		/* the start of the latest packet to leave */
	uint64_t starts[CONTROL_FIFOS]; /* of each FIFO's next */
};

/* The scheduler's accounts, in weighted bytes. */
struct shares {
	int64_t control_over_pcn, control_over_data; /* sent beyond its share */
	int64_t data;				     /* its credit against PCN traffic */
	int64_t classic;			     /* its credit against the L queue */
};

/* Outlives table versions. */
struct queue {
	struct lock lock; /* guards the rest */
	uint32_t packets; /* waiting; also read without the lock, as a hint */
	uint32_t mbufs[BUFFER_COUNT];
	uint32_t capacity; /* the most mbufs of PCN traffic, and of data */
	uint32_t order;
	struct shares shares;
	struct bucket link;
	struct control control;
	struct fifo fifos[FIFO_COUNT];
	struct pi2 pi2;
	struct lane_counters lanes[LANE_COUNT];
	uint32_t ect_flows[ECT_FLOWS]; /* a hash of the flow, with a bit for each ECT seen */
};

/* Returns NULL without memory. */
struct queue *queue_create(uint32_t capacity, int socket);

/* Frees the queue and the packets in it. */
void queue_free(struct queue *q);

/* Which packets of a burst the marker found to be PCN. */
struct arrivals {
	mask_t all, pcn, etm;
};

/*
 * Takes the packets, whose labels are read by map. Returns those that it dropped. The packets
 * in one call share that map.
 */
mask_t queue_enqueue(const struct queue_config *c, struct burst *b, struct arrivals arrivals,
		     const struct classes *classes, const struct tcmap *map);

struct departures {
	unsigned count, traced_count;
	struct rte_mbuf *mbufs[BURST_MAX];
	uint32_t lens[BURST_MAX];
	struct traced_departure {
		uint64_t waited;
		uint16_t id;
		uint8_t index; /* in mbufs */
		bool marked, dropped;
	} traced[BURST_MAX];
};

/* Takes up to a burst of packets whose time has come. */
void queue_dequeue(const struct queue_config *c, uint64_t now, struct counters *counters,
		   struct departures *d);

/* Returns when the next packet may leave, or UINT64_MAX. Only for a single worker. */
uint64_t queue_next_departure(const struct queue_config *c);

static inline bool queue_waits(const struct queue *q)
{
	return __atomic_load_n(&q->packets, __ATOMIC_RELAXED) != 0;
}
