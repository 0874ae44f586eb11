#include "classify/flow.h"
#include "route.h"

/* Enough that with one path of PATHS_MAX up, 98% of flows come upon it by chance. */
#define FAIL_OVER_DRAWS 64

uint32_t paths_hash_ip(uint32_t hash, const uint8_t *ip, bool v6, unsigned len)
{
	struct flow_key key;
	const uint32_t ports =
		classify_flow(ip, v6, len, &key).fragment == NOT_FRAGMENT
			? rte_cpu_to_be_32((uint32_t)key.src_port << 16 | key.dst_port)
			: 0;
	for (unsigned at = v6 ? IPV6_SRC : IPV4_SRC; at < (v6 ? IPV6_LEN : IPV4_LEN); at += 4)
		hash = HASH_STEP(hash, load32(ip + at));
	hash = HASH_STEP(hash, ports);
	return HASH_STEP(hash, (uint32_t)key.proto);
}

/* A label's few bits need more steps than one to reach the top. */
static uint32_t stir(uint32_t hash)
{
	hash = HASH_STEP(hash, 0u);
	return HASH_STEP(hash, 0u);
}

/* RFC 6790 4.3, and RFC 7325 2.4.5.1: TC, TTL and reserved labels differ within a flow. */
uint32_t paths_hash_labels(uint32_t seed, const struct burst *b, unsigned i, enum payload payload)
{
	const uint8_t *p = b->l3[i];
	uint32_t hash = seed;
	bool entropy = false, bottom = false;
	for (; !bottom && burst_room(b, i, p) >= LABEL_LEN; p += LABEL_LEN) {
		const uint32_t label = load_be32(p) >> LABEL_SHIFT;
		if (entropy)
			return stir(HASH_STEP(seed, label));
		if (label >= LABEL_UNRESERVED)
			hash = HASH_STEP(hash, label);
		entropy = label == LABEL_ELI;
		bottom = label_is_bottom(p);
	}
	const unsigned len = burst_room(b, i, p);
	const unsigned version = bottom && payload == PAYLOAD_IP ? ip_version(p, len) : 0;
	return version ? paths_hash_ip(hash, p, version == 6, len) : stir(hash);
}

/* A flow's draws are always the same, so it keeps its second path if a third one fails. */
const struct action *paths_fail_over(const struct paths *p, const struct action *actions,
				     uint64_t down, uint32_t hash)
{
	const struct action *up = NULL;
	for (unsigned k = 0; k < PATHS_MAX && p->actions[k] && !up; k++)
		if (!mask_has(down, actions[p->actions[k]].port))
			up = &actions[p->actions[k]];
	if (up == NULL)
		return &actions[paths_choose(p, hash)];
	for (uint32_t draw = 1; draw <= FAIL_OVER_DRAWS; draw++) {
		hash = HASH_STEP(hash, draw);
		const struct action *a = &actions[paths_choose(p, hash)];
		if (!mask_has(down, a->port))
			return a;
	}
	return up;
}
