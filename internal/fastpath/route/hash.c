#include <stdio.h>

#include "route.h"

struct rte_hash *hash_create(unsigned entries, unsigned key_len, rte_hash_function function,
			     struct rte_rcu_qsbr *qsbr)
{
	static unsigned made;
	char name[RTE_HASH_NAMESIZE];
	snprintf(name, sizeof(name), "hash%u", __atomic_fetch_add(&made, 1, __ATOMIC_RELAXED));
	struct rte_hash *hash = rte_hash_create(&(struct rte_hash_parameters){
		.name = name,
		.entries = entries,
		.key_len = key_len,
		.hash_func = function,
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
