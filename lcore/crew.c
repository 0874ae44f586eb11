/* What the management side changes under running workers, and quiescence. */
#include <rte_malloc.h>
#include <rte_rcu_qsbr.h>

#include "lcore.h"

struct crew *crew_create(void)
{
	struct crew *crew = rte_zmalloc("crew", sizeof(*crew), RTE_CACHE_LINE_SIZE);
	if (crew == NULL)
		return NULL;
	crew->readers =
		rte_zmalloc("readers", rte_rcu_qsbr_get_memsize(WORKERS_MAX), RTE_CACHE_LINE_SIZE);
	if (crew->readers == NULL) {
		rte_free(crew);
		return NULL;
	}
	rte_rcu_qsbr_init(crew->readers, WORKERS_MAX);
	return crew;
}

void crew_free(struct crew *crew)
{
	rte_free(crew->readers);
	rte_free(crew);
}

uint64_t crew_publish(struct crew *crew, const struct tables *tables)
{
	__atomic_store_n(&crew->tables, tables, __ATOMIC_SEQ_CST);
	return crew_mark(crew);
}

uint64_t crew_mark(struct crew *crew)
{
	return rte_rcu_qsbr_start(crew->readers);
}

void lcore_shut(struct lcore *l, unsigned port)
{
	__atomic_store_n(&l->worker.exits[port].shut, true, __ATOMIC_SEQ_CST);
	for (struct source *s = l->sources; s < l->sources + l->source_count; s++)
		if (s->port == port)
			__atomic_store_n(&s->shut, true, __ATOMIC_SEQ_CST);
}

void lcore_open(struct lcore *l, unsigned port, uint16_t device)
{
	l->worker.exits[port].device = device;
	__atomic_store_n(&l->worker.exits[port].shut, false, __ATOMIC_RELEASE);
	for (struct source *s = l->sources; s < l->sources + l->source_count; s++) {
		if (s->port == port) {
			s->device = device;
			__atomic_store_n(&s->shut, false, __ATOMIC_RELEASE);
		}
	}
}

void lcore_assign(struct lcore *l, uint64_t shaped, struct rte_ring *injected)
{
	__atomic_store_n(&l->worker.shaped, shaped, __ATOMIC_RELAXED);
	__atomic_store_n(&l->injected, injected, __ATOMIC_RELAXED);
}

bool crew_quiescent(struct crew *crew, uint64_t token)
{
	return rte_rcu_qsbr_check(crew->readers, token, false);
}

void crew_stop(struct crew *crew)
{
	__atomic_store_n(&crew->stop, true, __ATOMIC_RELAXED);
}
