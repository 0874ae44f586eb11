/* What the management side changes under running workers, and quiescence. */
#include <rte_malloc.h>
#include <rte_rcu_qsbr.h>

#include "lcore.h"

struct lcore_group *lcore_group_create(void)
{
	struct lcore_group *group = rte_zmalloc("group", sizeof(*group), RTE_CACHE_LINE_SIZE);
	if (group == NULL)
		return NULL;
	group->qsbr =
		rte_zmalloc("qsbr", rte_rcu_qsbr_get_memsize(WORKERS_MAX), RTE_CACHE_LINE_SIZE);
	if (group->qsbr == NULL) {
		rte_free(group);
		return NULL;
	}
	rte_rcu_qsbr_init(group->qsbr, WORKERS_MAX);
	return group;
}

void lcore_group_free(struct lcore_group *group)
{
	rte_free(group->qsbr);
	rte_free(group);
}

uint64_t lcore_group_publish(struct lcore_group *group, const struct tables *tables)
{
	__atomic_store_n(&group->tables, tables, __ATOMIC_SEQ_CST);
	return lcore_group_token(group);
}

uint64_t lcore_group_token(struct lcore_group *group)
{
	return rte_rcu_qsbr_start(group->qsbr);
}

void lcore_pause_port(struct lcore *l, unsigned port)
{
	__atomic_store_n(&l->worker.txqs[port].paused, true, __ATOMIC_SEQ_CST);
	for (struct rxq *rxq = l->rxqs; rxq < l->rxqs + l->rxq_count; rxq++)
		if (rxq->port == port)
			__atomic_store_n(&rxq->paused, true, __ATOMIC_SEQ_CST);
}

void lcore_resume_port(struct lcore *l, unsigned port, uint16_t port_id)
{
	l->worker.txqs[port].port_id = port_id;
	__atomic_store_n(&l->worker.txqs[port].paused, false, __ATOMIC_RELEASE);
	for (struct rxq *rxq = l->rxqs; rxq < l->rxqs + l->rxq_count; rxq++) {
		if (rxq->port == port) {
			rxq->port_id = port_id;
			__atomic_store_n(&rxq->paused, false, __ATOMIC_RELEASE);
		}
	}
}

void lcore_assign(struct lcore *l, uint64_t shaped, struct rte_ring *injected)
{
	__atomic_store_n(&l->worker.shaped, shaped, __ATOMIC_RELAXED);
	__atomic_store_n(&l->injected, injected, __ATOMIC_RELAXED);
}

bool lcore_group_quiescent(struct lcore_group *group, uint64_t token)
{
	return rte_rcu_qsbr_check(group->qsbr, token, false);
}

void lcore_group_stop(struct lcore_group *group)
{
	__atomic_store_n(&group->stop, true, __ATOMIC_RELAXED);
}
