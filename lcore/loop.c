#include <signal.h>
#include <time.h>

#include <rte_cycles.h>
#include <rte_ethdev.h>
#include <rte_rcu_qsbr.h>

#include "internal/fastpath/pipeline/slow.h"
#include "lcore.h"

/* With idle_sleep, a worker sleeps after this many empty rounds, and longer after each.
 */
#define IDLE_ROUNDS 32
#define SLEEP_STEP_NS 10000
#define SLEEP_MAX_NS 500000

/* Frames taken from the slow path in one round. */
#define INJECT_BATCH 16

/* An 802.3ad bond wants a burst at least every 100 ms. */
#define LACP_PER_SECOND 100

/* Times what follows, if the countdown has run out. */
static inline void start_timing(struct worker *w, unsigned countdown)
{
	if (unlikely(countdown == 0)) {
		w->instrumented = true;
		w->timer.start = rte_rdtsc();
	}
}

/* Returns the countdown after some work. */
static inline unsigned stop_timing(struct worker *w, unsigned countdown, bool worked)
{
	if (likely(countdown != 0))
		return countdown - worked;
	w->instrumented = false;
	w->timer.start = 0;
	return worked ? TIMED_EVERY - 1 : 0;
}

static inline unsigned poll_rxq(struct lcore *l, const struct tables *t, const struct rxq *rxq)
{
	struct worker *w = &l->worker;
	struct rte_mbuf *mbufs[RX_BURST_MAX];
	if (unlikely(__atomic_load_n(&rxq->paused, __ATOMIC_ACQUIRE)))
		return 0;
	start_timing(w, w->timer.bursts);
	const unsigned n = rte_eth_rx_burst(rxq->port_id, rxq->queue_id, mbufs, l->burst);
	if (n != 0) {
		const uint64_t now = rte_rdtsc();
		if (unlikely(w->instrumented)) {
			w->timer.packets += n;
			w->timer.ticks[STAGE_RX] += now - w->timer.start;
			w->timer.start = now;
		}
		for (unsigned i = 0; i < n; i += BURST_MAX)
			(unlikely(t->trace || t->capture)
				 ? pipeline_receive_traced
				 : pipeline_receive)(w, t, rxq->port, mbufs + i,
						     RTE_MIN(n - i, (unsigned)BURST_MAX), now);
	}
	w->timer.bursts = stop_timing(w, w->timer.bursts, n != 0);
	return n;
}

static unsigned poll_injected(struct lcore *l, const struct tables *t, struct rte_ring *injected)
{
	struct slow_packet packets[INJECT_BATCH];
	unsigned n = slow_dequeue(injected, packets, INJECT_BATCH);
	for (unsigned k = 0; k < n; k++)
		pipeline_inject(&l->worker, t, &packets[k], rte_rdtsc());
	return n;
}

/* Returns whether any of the worker's queues has packets waiting. */
static inline bool serve_queues(struct lcore *l, const struct tables *t)
{
	struct worker *w = &l->worker;
	bool waiting = false;
	FOR_EACH (port, __atomic_load_n(&w->shaped, __ATOMIC_RELAXED)) {
		if (!queue_waits(t->queue->ports[port].state))
			continue;
		/* As much as a round can have brought in, and no more, lest receiving starve. */
		start_timing(w, w->timer.dequeues);
		const uint64_t now = rte_rdtsc();
		for (unsigned left = l->burst * (l->rxq_count + 1) / BURST_MAX + 1;
		     left && output_queued(w, t, port, now) == BURST_MAX;)
			left--;
		w->timer.dequeues = stop_timing(w, w->timer.dequeues, true);
		waiting = true;
	}
	return waiting;
}

/* A bond sends its LACP frames only with a burst, which may be empty. Any worker will do. */
static __rte_noinline void send_lacp(struct lcore *l)
{
	const uint64_t now = rte_rdtsc();
	if (now < l->next_lacp)
		return;
	l->next_lacp = now + rte_get_tsc_hz() / LACP_PER_SECOND;
	FOR_EACH (port, l->lacp) {
		const struct txq *txq = &l->worker.txqs[port];
		struct rte_mbuf *none = NULL;
		if (txq->shared && !lock_acquire(&txq->shared->lock))
			continue;
		rte_eth_tx_burst(txq->port_id, txq->queue_id, &none, 0);
		if (txq->shared)
			lock_release(&txq->shared->lock);
	}
}

/* Offline, so that a table change need not wait for the sleep to end. */
static void back_off(struct lcore *l, unsigned rounds)
{
	struct timespec time = {.tv_nsec =
					RTE_MIN((long)rounds * SLEEP_STEP_NS, (long)SLEEP_MAX_NS)};
	rte_rcu_qsbr_thread_offline(l->group->qsbr, l->id);
	nanosleep(&time, NULL);
	rte_rcu_qsbr_thread_online(l->group->qsbr, l->id);
}

/* Leaves the process's signals to other threads, but for those of a crash. */
static void block_signals(sigset_t *before)
{
	sigset_t set;
	sigfillset(&set);
	sigdelset(&set, SIGSEGV);
	sigdelset(&set, SIGBUS);
	sigdelset(&set, SIGFPE);
	sigdelset(&set, SIGILL);
	sigdelset(&set, SIGTRAP);
	sigdelset(&set, SIGQUIT); /* Go asks each thread for its stack, and waits 10 s for it */
	pthread_sigmask(SIG_BLOCK, &set, before);
}

void lcore_run(struct lcore *l)
{
	struct lcore_group *group = l->group;
	sigset_t signals;
	block_signals(&signals);
	rte_rcu_qsbr_thread_register(group->qsbr, l->id);
	rte_rcu_qsbr_thread_online(group->qsbr, l->id);

	for (unsigned idle = 0; !__atomic_load_n(&group->stop, __ATOMIC_RELAXED);) {
		const struct tables *t = __atomic_load_n(&group->tables, __ATOMIC_ACQUIRE);
		unsigned packets = 0;
		for (unsigned k = 0; k < l->rxq_count; k++)
			packets += poll_rxq(l, t, &l->rxqs[k]);
		struct rte_ring *injected = __atomic_load_n(&l->injected, __ATOMIC_RELAXED);
		if (injected && unlikely(!rte_ring_empty(injected)))
			packets += poll_injected(l, t, injected);
		const bool waiting = serve_queues(l, t);
		if (unlikely(l->lacp))
			send_lacp(l);
		l->worker.counters.polls++;
		rte_rcu_qsbr_quiescent(group->qsbr, l->id);

		idle = packets ? 0 : idle + 1;
		if (l->idle_sleep && idle > IDLE_ROUNDS)
			back_off(l, waiting ? 1 : idle - IDLE_ROUNDS);
	}

	rte_rcu_qsbr_thread_offline(group->qsbr, l->id);
	rte_rcu_qsbr_thread_unregister(group->qsbr, l->id);
	pthread_sigmask(SIG_SETMASK, &signals, NULL);
}
