#include "lock.h"

#include <rte_cycles.h>
#include <rte_pause.h>

/* Far longer than a scheduler keeps a runnable worker off a CPU that it shares. */
#define PATIENCE_MS 250

bool lock_wait(struct lock *l)
{
	const uint64_t ms = rte_get_tsc_hz() / 1000;
	uint64_t last = rte_rdtsc();
	for (uint64_t waited = 0; waited < PATIENCE_MS * ms;) {
		if (!rte_spinlock_is_locked(&l->spin) && rte_spinlock_trylock(&l->spin))
			return true;
		if (__atomic_load_n(&l->stuck, __ATOMIC_RELAXED))
			return false;
		rte_pause();
		/* A pause of the whole process, or of this thread, is not the holder's fault. */
		const uint64_t now = rte_rdtsc();
		waited += RTE_MIN(now - last, ms);
		last = now;
	}
	__atomic_store_n(&l->stuck, true, __ATOMIC_RELAXED);
	return false;
}
