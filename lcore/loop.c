#include <signal.h>
#include <time.h>

#include <rte_cycles.h>
#include <rte_ethdev.h>
#include <rte_rcu_qsbr.h>

#include "internal/fastpath/pipeline/slow.h"
#include "lcore.h"

/* A sleepy worker naps after this many empty rounds, a little longer after each. */
#define IDLE_ROUNDS 32
#define NAP_STEP_NS 10000
#define NAP_MAX_NS 500000

/* Frames taken from the slow path in one round. */
#define INJECT_BATCH 16

/* An 802.3ad bond wants a burst at least every 100 ms. */
#define LACP_PER_SECOND 100

/* Times what follows, if the countdown has run out. */
static inline void start_timing(struct watch *watch, unsigned countdown)
{
	if (unlikely(countdown == 0)) {
		watch->on = true;
		watch->mark = rte_rdtsc();
	}
}

/* Returns the countdown after some work. */
static inline unsigned stop_timing(struct watch *watch, unsigned countdown, bool worked)
{
	if (likely(countdown != 0))
		return countdown - worked;
	watch->on = false;
	watch->mark = 0;
	return worked ? TIMED_EVERY - 1 : 0;
}

static inline unsigned poll_source(struct lcore *l, const struct tables *t, const struct source *s)
{
	struct worker *w = &l->worker;
	struct rte_mbuf *mbufs[RX_BURST_MAX];
	if (unlikely(__atomic_load_n(&s->shut, __ATOMIC_ACQUIRE)))
		return 0;
	start_timing(&w->watch, w->watch.bursts);
	const unsigned n = rte_eth_rx_burst(s->device, s->queue, mbufs, l->burst);
	if (n != 0) {
		const uint64_t now = rte_rdtsc();
		if (unlikely(w->watch.on)) {
			w->watch.times.packets += n;
			w->watch.times.ticks[STAGE_RX] += now - w->watch.mark;
			w->watch.mark = now;
		}
		for (unsigned i = 0; i < n; i += BURST_MAX)
			(unlikely(t->trace || t->capture) ? pipeline_receive_probed
							  : pipeline_receive)(
				w, t, s->port, mbufs + i, RTE_MIN(n - i, (unsigned)BURST_MAX), now);
	}
	w->watch.bursts = stop_timing(&w->watch, w->watch.bursts, n != 0);
	return n;
}

static unsigned poll_injected(struct lcore *l, const struct tables *t, struct rte_ring *injected)
{
	struct note notes[INJECT_BATCH];
	unsigned n = notes_take(injected, notes, INJECT_BATCH);
	for (unsigned k = 0; k < n; k++)
		pipeline_inject(&l->worker, t, &notes[k], rte_rdtsc());
	return n;
}

/* Returns whether any of the worker's queues has packets waiting. */
static inline bool serve_queues(struct lcore *l, const struct tables *t)
{
	bool waiting = false;
	FOR_EACH (port, __atomic_load_n(&l->worker.shaped, __ATOMIC_RELAXED)) {
		if (!queue_waits(t->queues[port].state))
			continue;
		/* As much as a round can have brought in, and no more, lest receiving starve. */
		struct watch *watch = &l->worker.watch;
		start_timing(watch, watch->dequeues);
		const uint64_t now = rte_rdtsc();
		for (unsigned left = l->burst * (l->source_count + 1) / BURST_MAX + 1;
		     left && output_queued(&l->worker, t, port, now) == BURST_MAX;)
			left--;
		watch->dequeues = stop_timing(watch, watch->dequeues, true);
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
		const struct exit *exit = &l->worker.exits[port];
		struct rte_mbuf *none = NULL;
		if (exit->shared && !lock_take(&exit->shared->lock))
			continue;
		rte_eth_tx_burst(exit->device, exit->queue, &none, 0);
		if (exit->shared)
			lock_give(&exit->shared->lock);
	}
}

/* Offline, so that a table change need not wait for the nap to end. */
static void nap(struct lcore *l, unsigned naps)
{
	struct timespec time = {.tv_nsec = RTE_MIN((long)naps * NAP_STEP_NS, (long)NAP_MAX_NS)};
	rte_rcu_qsbr_thread_offline(l->crew->readers, l->id);
	nanosleep(&time, NULL);
	rte_rcu_qsbr_thread_online(l->crew->readers, l->id);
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
	struct crew *crew = l->crew;
	sigset_t signals;
	block_signals(&signals);
	rte_rcu_qsbr_thread_register(crew->readers, l->id);
	rte_rcu_qsbr_thread_online(crew->readers, l->id);

	for (unsigned idle = 0; !__atomic_load_n(&crew->stop, __ATOMIC_RELAXED);) {
		const struct tables *t = __atomic_load_n(&crew->tables, __ATOMIC_ACQUIRE);
		unsigned packets = 0;
		for (unsigned k = 0; k < l->source_count; k++)
			packets += poll_source(l, t, &l->sources[k]);
		struct rte_ring *injected = __atomic_load_n(&l->injected, __ATOMIC_RELAXED);
		if (injected && unlikely(!rte_ring_empty(injected)))
			packets += poll_injected(l, t, injected);
		const bool waiting = serve_queues(l, t);
		if (unlikely(l->lacp))
			send_lacp(l);
		l->worker.counters.polls++;
		rte_rcu_qsbr_quiescent(crew->readers, l->id);

		idle = packets ? 0 : idle + 1;
		if (l->sleepy && idle > IDLE_ROUNDS)
			nap(l, waiting ? 1 : idle - IDLE_ROUNDS);
	}

	rte_rcu_qsbr_thread_offline(crew->readers, l->id);
	rte_rcu_qsbr_thread_unregister(crew->readers, l->id);
	pthread_sigmask(SIG_SETMASK, &signals, NULL);
}
