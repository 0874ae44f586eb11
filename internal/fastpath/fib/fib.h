/*
 * The longest-prefix match, and the label lookup: tries that take 16 bits at the root and 8 at each
 * node. A prefix is written only at the level where it ends, so a lookup keeps the last number that
 * it met. Each lookup returns that number or 0, and is safe on an empty table.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include <rte_branch_prediction.h>
#include <rte_byteorder.h>
#include <rte_prefetch.h>

enum {
	FIB_ROOT_SIZE = 1 << 16,
	FIB_NODE_SIZE = 1 << 8,
	FIB_LIST_MAX = 5,
	FIB_IS_LIST = 1,
	FIB_PREFETCH_MAX = 64,
};

struct fib_entry {
	uint32_t number;
	/* A node's offset in nodes, where 0 is empty; or twice a list's index, and FIB_IS_LIST. */
	uint32_t child;
};

struct fib_prefix {
	uint64_t high, low; /* in host order; IPv4 takes the top 32 bits */
	uint32_t number;
	uint8_t bits;
	uint8_t rank;
};

/* Past 24 bits, a few prefixes stand in for the nodes that they would need. The best is first. */
struct fib_list {
	uint32_t count;
	bool draft; /* not yet published */
	struct fib_prefix prefixes[FIB_LIST_MAX];
};

/* One version of a table. Nothing that a lookup reads changes while it is in use. */
struct fib {
	const struct fib_entry *ipv4, *ipv6, *labels; /* the roots */
	const struct fib_entry *nodes;
	const struct fib_list *lists;
	bool large; /* too much so to stay in the cache */
};

/* The root of an empty trie. */
extern struct fib_entry fib_empty[FIB_ROOT_SIZE];

static inline bool fib_has_ipv4(struct fib f)
{
	return f.ipv4 != fib_empty;
}

static inline bool fib_has_ipv6(struct fib f)
{
	return f.ipv6 != fib_empty;
}

static inline bool fib_has_labels(struct fib f)
{
	return f.labels != fib_empty;
}

static inline uint32_t fib_search(const struct fib_list *list, uint64_t high, uint64_t low,
				  uint32_t otherwise)
{
	const struct fib_prefix *p = list->prefixes;
	for (uint32_t left = list->count; left > 0; left--, p++)
		if (likely(p->bits <= 64)
			    ? (high ^ p->high) >> (64 - p->bits) == 0
			    : high == p->high && (low ^ p->low) >> (128 - p->bits) == 0)
			return p->number;
	return otherwise;
}

static inline uint32_t fib_word(const uint8_t *addr)
{
	rte_be32_t word;
	memcpy(&word, addr, sizeof(word));
	return rte_be_to_cpu_32(word);
}

static __rte_always_inline uint32_t fib_ipv4(struct fib f, const uint8_t *addr)
{
	const struct fib_entry top = f.ipv4[fib_word(addr) >> 16], e = f.nodes[top.child + addr[2]];
	const uint32_t number = e.number ? e.number : top.number;
	if (likely(e.child == 0))
		return number;
	if (e.child & FIB_IS_LIST)
		return fib_search(&f.lists[e.child / 2], (uint64_t)fib_word(addr) << 32, 0, number);
	const uint32_t last = f.nodes[e.child + addr[3]].number;
	return last ? last : number;
}

static __rte_always_inline uint32_t fib_ipv6(struct fib f, const uint8_t *addr)
{
	struct fib_entry e = f.ipv6[fib_word(addr) >> 16];
	uint32_t number = e.number;
	const uint8_t *next = addr + 2;
	do {
		e = f.nodes[e.child + *next++];
		number = e.number ? e.number : number;
		if (e.child & FIB_IS_LIST) {
			rte_be64_t words[2];
			memcpy(words, addr, sizeof(words));
			return fib_search(&f.lists[e.child / 2], rte_be_to_cpu_64(words[0]),
					  rte_be_to_cpu_64(words[1]), number);
		}
	} while (e.child != 0);
	return number;
}

/* The label is its 20 bits alone. */
static inline uint32_t fib_label(struct fib f, uint32_t label)
{
	return f.nodes[f.labels[label >> 8].child + (label & 0xff)].number;
}

static inline void fib_prefetch_ipv4(struct fib f, const uint8_t *addr)
{
	rte_prefetch0(&f.nodes[f.ipv4[fib_word(addr) >> 16].child + addr[2]]);
}

/*
 * Fetches what the lookups of up to FIB_PREFETCH_MAX addresses read, as far as a /48. It goes level
 * by level and without branches, so that their cache misses overlap.
 */
void fib_prefetch_ipv6(const struct fib *f, const uint8_t *const *addrs, unsigned n);
