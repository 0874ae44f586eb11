#include <rte_hash.h>

#include "flows.h"

static uint32_t hash_key(const void *key, uint32_t len __rte_unused, uint32_t seed __rte_unused)
{
	return flow_hash(key);
}

struct rte_hash *flow_hash_create(const char *name, unsigned entries, struct rte_rcu_qsbr *qsbr)
{
	struct rte_hash *hash = rte_hash_create(&(struct rte_hash_parameters){
		.name = name,
		.entries = entries,
		.key_len = sizeof(struct flow_key),
		.hash_func = hash_key,
		.socket_id = SOCKET_ID_ANY,
		.extra_flag = RTE_HASH_EXTRA_FLAGS_EXT_TABLE |
			      (qsbr ? RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF : 0),
	});
	if (hash && qsbr &&
	    rte_hash_rcu_qsbr_add(hash, &(struct rte_hash_rcu_config){.v = qsbr}) != 0) {
		rte_hash_free(hash);
		return NULL;
	}
	return hash;
}
