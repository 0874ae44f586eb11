#include "route.h"

/* Enough that with one path of PATHS_MAX up, 98% of flows come upon it by chance. */
#define FAIL_OVER_DRAWS 64

/* Returns the action of the path that takes a hash. */
static inline uint32_t choose(const struct paths *p, uint32_t hash)
{
	const int16_t value = hash >> (32 - SHARE_BITS);
#ifdef __SSE2__
	const __m128i values = _mm_set1_epi16(value), *last = (const __m128i *)p->last;
	const __m128i past = _mm_packs_epi16(_mm_cmpgt_epi16(values, _mm_loadu_si128(last)),
					     _mm_cmpgt_epi16(values, _mm_loadu_si128(last + 1)));
	return p->actions[__builtin_popcount(_mm_movemask_epi8(past))];
#else
	uint16_t past = 0;
	for (unsigned k = 0; k < PATHS_MAX; k++)
		past += value > p->last[k];
	return p->actions[past];
#endif
}

/* A flow's draws are always the same, so it keeps its second path if a third one fails. */
static __rte_noinline const struct action *
fail_over(const struct paths *p, const struct action *actions, uint64_t down, uint32_t hash)
{
	const struct action *up = NULL;
	for (unsigned k = 0; k < PATHS_MAX && p->actions[k] && !up; k++)
		if (!mask_has(down, actions[p->actions[k]].port))
			up = &actions[p->actions[k]];
	if (up == NULL)
		return &actions[choose(p, hash)];
	for (uint32_t draw = 1; draw <= FAIL_OVER_DRAWS; draw++) {
		hash = HASH_STEP(hash, draw);
		const struct action *a = &actions[choose(p, hash)];
		if (!mask_has(down, a->port))
			return a;
	}
	return up;
}

static inline const struct action *path_of(const struct paths *p, const struct action *actions,
					   uint64_t down, uint32_t hash)
{
	const struct action *a = &actions[choose(p, hash)];
	return likely(!mask_has(down, a->port)) ? a : fail_over(p, actions, down, hash);
}

const struct action *route_label_path(const struct burst *b, unsigned i, const struct action *a,
				      const struct route_table *t)
{
	return path_of(&t->paths[a->paths], t->actions,
		       __atomic_load_n(&t->state->down, __ATOMIC_RELAXED),
		       hash_labels(t->state->seed, b, i, a->payload == PAYLOAD_IP));
}

void route_choose_paths(struct burst *b, mask_t mask, const struct route_table *t)
{
	const struct paths *paths = t->paths;
	const struct action *actions = t->actions;
	const uint64_t down = __atomic_load_n(&t->state->down, __ATOMIC_RELAXED);
	b->classifier->hash(b, mask, t->state->seed, b->hash);
	FOR_EACH (i, mask) {
		b->action[i] = path_of(&paths[b->action[i]->paths], actions, down, b->hash[i]);
		b->out[i] = b->action[i]->port;
	}
}
