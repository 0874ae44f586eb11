#include "fib.h"

/* Not const, so that it takes no room in the binary. */
struct fib_entry fib_empty[FIB_ROOT_SIZE];

void fib_prefetch_ipv6(const struct fib *f, const uint8_t *const *addrs, unsigned n)
{
	uint32_t child[FIB_PREFETCH_MAX];
	for (unsigned k = 0; k < n; k++)
		child[k] = f->ipv6[fib_word(addrs[k]) >> 16].child;
	for (unsigned byte = 2; byte < 48 / 8; byte++) {
		for (unsigned k = 0; k < n; k++) {
			/* A list stays where it is, by way of the empty node. */
			const uint32_t list = child[k] & -(child[k] & FIB_IS_LIST);
			child[k] = f->nodes[child[k] - list + addrs[k][byte]].child | list;
		}
	}
	for (unsigned k = 0; k < n; k++) {
		const uintptr_t list =
			(uintptr_t)f->lists +
			(child[k] & -(child[k] & FIB_IS_LIST)) / 2 * sizeof(*f->lists);
		rte_prefetch0((const char *)list);
		rte_prefetch0((const char *)list + RTE_CACHE_LINE_MIN_SIZE);
	}
}
