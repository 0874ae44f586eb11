/* The poll loop of a worker, which never calls Go, allocates from the heap or logs. */
#pragma once

#include "internal/fastpath/pipeline/pipeline.h"

#define WORKERS_MAX 64
#define RX_BURST_MAX 256
#define RXQS_MAX 1024

struct rte_rcu_qsbr;

/* What a node's workers share with its management goroutine. */
struct lcore_group {
	const struct tables *tables; /* replaced by lcore_group_publish */
	struct rte_rcu_qsbr *qsbr;
	bool stop;
};

/* A receive queue. One worker polls it. */
struct rxq {
	uint16_t port_id, queue_id;
	uint8_t port;
	bool paused; /* as its port's txq is; a copy saves each poll a load */
};

struct lcore {
	struct worker worker;
	struct lcore_group *group;
	struct rte_ring *injected; /* from the slow path, if this worker reads it */
	unsigned id;
	unsigned burst;
	uint64_t lacp;	    /* a bit for each port that is an 802.3ad bond */
	uint64_t next_lacp; /* when to let them send */
	bool idle_sleep;    /* backs off while there is no traffic */
	unsigned rxq_count;
	struct rxq rxqs[RXQS_MAX];
};

/* Returns NULL without memory. */
struct lcore_group *lcore_group_create(void);
void lcore_group_free(struct lcore_group *group);

/* Returns a token for lcore_group_quiescent. */
uint64_t lcore_group_publish(struct lcore_group *group, const struct tables *tables);

/* Returns a token for lcore_group_quiescent, to wait for a change other than of the tables. */
uint64_t lcore_group_token(struct lcore_group *group);

/* Reports whether every worker has seen all that was changed before a token was made. */
bool lcore_group_quiescent(struct lcore_group *group, uint64_t token);

void lcore_group_stop(struct lcore_group *group);

/* From its next round on, the worker leaves the port's device alone and drops what is for it. */
void lcore_pause_port(struct lcore *lcore, unsigned port);

/* Gives the worker a port that every worker has left alone. */
void lcore_resume_port(struct lcore *lcore, unsigned port, uint16_t port_id);

/* Sets which ports' queues the worker serves, and its ring from the slow path, or NULL. */
void lcore_assign(struct lcore *lcore, uint64_t shaped, struct rte_ring *injected);

/* Polls until lcore_group_stop. */
void lcore_run(struct lcore *lcore);
