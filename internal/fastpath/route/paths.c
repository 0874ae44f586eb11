#include "route.h"

/* Enough that with one path of PATHS_MAX up, 98% of flows come upon it by chance. */
#define FAIL_OVER_DRAWS 64

/* Returns which of an entry's paths takes a hash. */
static inline size_t choose(const struct paths *p, size_t even, uint32_t hash)
{
	const size_t value = hash >> (32 - SHARE_BITS);
	if (likely(even))
		return value * even >> SHARE_BITS;
	uint16_t past = 0;
	for (unsigned k = 0; k < PATHS_MAX; k++)
		past += (int16_t)value > p->last[k];
	return past;
}

/* A flow's draws are always the same, so it keeps its second path if a third one fails. */
static __rte_noinline size_t fail_over(const struct paths *p, uint64_t down, uint32_t hash,
				       size_t own)
{
	size_t up = 0;
	while (up < PATHS_MAX && (!p->actions[up] || mask_has(down, p->ports[up])))
		up++;
	if (up == PATHS_MAX)
		return own;
	for (uint32_t draw = 1; draw <= FAIL_OVER_DRAWS; draw++) {
		hash = HASH_STEP(hash, draw);
		const size_t k = choose(p, 0, hash);
		if (!mask_has(down, p->ports[k]))
			return k;
	}
	return up;
}

static inline size_t path_of(const struct paths *p, size_t even, uint64_t down, uint32_t hash)
{
	const size_t k = choose(p, even, hash);
	return likely(!mask_has(down, p->ports[k])) ? k : fail_over(p, down, hash, k);
}

const struct action *route_label_path(const struct burst *b, unsigned i, const struct action *a,
				      const struct route_table *t)
{
	const struct paths *p = &t->paths[a->paths];
	const uint64_t down = __atomic_load_n(&t->state->down, __ATOMIC_RELAXED);
	const uint32_t hash = hash_labels(t->state->seed, b, i, a->payload == PAYLOAD_IP);
	return &t->actions[p->actions[path_of(p, a->even, down, hash)]];
}

static __rte_always_inline void choose_each(struct burst *b, mask_t mask, const struct paths *paths,
					    const struct action *actions, uint64_t down)
{
	FOR_EACH (i, mask) {
		const struct paths *p = &paths[b->action[i]->paths];
		const size_t k = path_of(p, b->action[i]->even, down, b->hash[i]);
		rte_prefetch0(b->action[i] = &actions[p->actions[k]]);
		b->out[i] = p->ports[k];
	}
}

void route_choose_paths(struct burst *b, mask_t mask, const struct route_table *t)
{
	const uint64_t down = __atomic_load_n(&t->state->down, __ATOMIC_RELAXED);
	b->steered |= mask;
	b->classifier->hash(b, mask, t->state->seed, b->hash);
	if (down)
		choose_each(b, mask, t->paths, t->actions, down);
	else /* the same, with nothing to test */
		choose_each(b, mask, t->paths, t->actions, 0);
}
