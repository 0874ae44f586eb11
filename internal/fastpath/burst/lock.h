/* A spinlock between workers, which gives up on a holder that has stalled. */
#pragma once

#include <stdbool.h>

#include <rte_branch_prediction.h>
#include <rte_spinlock.h>

/* All zeros is unlocked. */
struct lock {
	rte_spinlock_t spin;
	bool stuck; /* a waiter gave up, so the next need not wait */
};

__rte_cold bool lock_wait(struct lock *l);

/* Returns false, without the lock, if its holder has stalled. */
static inline bool lock_acquire(struct lock *l)
{
	return likely(rte_spinlock_trylock(&l->spin)) || lock_wait(l);
}

static inline void lock_release(struct lock *l)
{
	__atomic_store_n(&l->stuck, false, __ATOMIC_RELAXED);
	/* rte_spinlock_unlock would pay for an exchange. */
	__atomic_store_n(&l->spin.locked, 0, __ATOMIC_RELEASE);
}
