/* The index of a flow table, which workers read while it changes. */
#include "flows.h"

/* The buckets on a hash's way. The step is odd, so the way meets them all. */
static struct flow_bucket *bucket_at(const struct flow_table *t, uint32_t hash, uint32_t steps)
{
	return &t->buckets[(hash + steps * flow_tag(hash)) & t->bucket_mask];
}

static bool is_from_any_port(const struct flow_key *key)
{
	return key->proto == IPPROTO_UDP && key->src_port == 0;
}

int32_t flow_find(const struct flow_table *t, const struct flow_key *key)
{
	const uint32_t hash = flow_hash(key);
	for (uint32_t steps = 0; steps <= t->bucket_mask; steps++) {
		const struct flow_bucket *b = bucket_at(t, hash, steps);
		for (unsigned k = 0; k < BUCKET_FLOWS; k++) {
			if (__atomic_load_n(&b->tags[k], __ATOMIC_ACQUIRE) != flow_tag(hash))
				continue;
			const uint32_t slot = __atomic_load_n(&b->slots[k], __ATOMIC_ACQUIRE);
			if (flow_keys_equal(&t->flows[slot].key, key))
				return slot;
		}
		if (__atomic_load_n(&b->passed, __ATOMIC_RELAXED) == 0)
			break;
	}
	return -1;
}

void flow_link(struct flow_table *t, uint32_t slot)
{
	const uint32_t hash = flow_hash(&t->flows[slot].key);
	for (uint32_t steps = 0;; steps++) {
		struct flow_bucket *b = bucket_at(t, hash, steps);
		for (unsigned k = 0; k < BUCKET_FLOWS; k++) {
			if (b->tags[k] == 0) {
				__atomic_store_n(&b->slots[k], slot, __ATOMIC_RELEASE);
				__atomic_store_n(&b->tags[k], flow_tag(hash), __ATOMIC_RELEASE);
				t->count++;
				t->any_port_count += is_from_any_port(&t->flows[slot].key);
				return;
			}
		}
		__atomic_store_n(&b->passed, b->passed + 1, __ATOMIC_RELAXED);
	}
}

void flow_unlink(struct flow_table *t, uint32_t slot)
{
	const uint32_t hash = flow_hash(&t->flows[slot].key);
	for (uint32_t steps = 0;; steps++) {
		struct flow_bucket *b = bucket_at(t, hash, steps);
		for (unsigned k = 0; k < BUCKET_FLOWS; k++) {
			if (b->tags[k] != 0 && b->slots[k] == slot) {
				__atomic_store_n(&b->tags[k], 0, __ATOMIC_RELEASE);
				t->count--;
				t->any_port_count -= is_from_any_port(&t->flows[slot].key);
				return;
			}
		}
		__atomic_store_n(&b->passed, b->passed - 1, __ATOMIC_RELAXED);
	}
}
