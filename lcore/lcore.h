/* The poll loop of a worker, which never calls Go, allocates from the heap or logs. */
#pragma once

#include "internal/fastpath/pipeline/pipeline.h"

#define WORKERS_MAX 64
#define RX_BURST_MAX 256
#define SOURCES_MAX 1024

struct rte_rcu_qsbr;

/* What a node's workers share with its management goroutine. */
struct crew {
	const struct tables *tables; /* replaced by crew_publish */
	struct rte_rcu_qsbr *readers;
	bool stop;
};

/* A receive queue. One worker polls it. */
struct source {
	uint16_t device, queue;
	uint8_t port;
	bool shut; /* as its port's exit is; a copy saves each poll a load */
};

struct lcore {
	struct worker worker;
	struct crew *crew;
	struct rte_ring *injected; /* of notes; the slow path writes, this worker reads; or NULL */
	unsigned id;
	unsigned burst;
	uint64_t lacp;	    /* a bit for each port that is an 802.3ad bond */
	uint64_t next_lacp; /* when to let them send */
	bool sleepy;	    /* backs off while there is no traffic */
	unsigned source_count;
	struct source sources[SOURCES_MAX];
};

/* Returns NULL without memory. */
struct crew *crew_create(void);
void crew_free(struct crew *crew);

/* Returns a token for crew_quiescent. */
uint64_t crew_publish(struct crew *crew, const struct tables *tables);

/* Returns a token for crew_quiescent, to wait for a change other than of the tables. */
uint64_t crew_mark(struct crew *crew);

/* Reports whether every worker has seen all that was changed before a token was made. */
bool crew_quiescent(struct crew *crew, uint64_t token);

void crew_stop(struct crew *crew);

/* From its next round on, the worker leaves the port's device alone and drops what is for it. */
void lcore_shut(struct lcore *lcore, unsigned port);

/* Gives the worker a port that every worker has left alone. */
void lcore_open(struct lcore *lcore, unsigned port, uint16_t device);

/* Sets which ports' queues the worker serves, and its ring from the slow path, or NULL. */
void lcore_assign(struct lcore *lcore, uint64_t shaped, struct rte_ring *injected);

/* Polls until crew_stop. */
void lcore_run(struct lcore *lcore);
