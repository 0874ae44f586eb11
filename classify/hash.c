#include "hash.h"
#include "flow.h"

uint32_t hash_ip(uint32_t hash, const uint8_t *ip, bool v6, unsigned len)
{
	struct flow_key key;
	const struct flow_parse p = classify_flow(ip, v6, len, &key);
	const uint32_t ports = p.fragment ? 0 : (uint32_t)key.src_port << 16 | key.dst_port;
	for (unsigned at = v6 ? IPV6_SRC : IPV4_SRC; at < (v6 ? IPV6_LEN : IPV4_LEN); at += 4)
		hash = HASH_STEP(hash, load32(ip + at));
	hash = HASH_STEP(hash, rte_cpu_to_be_32(ports));
	return HASH_END(hash, p.fragment && v6 ? 0u : key.proto); /* only the first may show it */
}

/* RFC 6790 4.3, and RFC 7325 2.4.5.1: TC, TTL and reserved labels differ within a flow. */
uint32_t hash_labels(uint32_t seed, const struct burst *b, unsigned i, bool payload)
{
	const uint8_t *p = b->l3[i];
	unsigned len = burst_room(b, i, p);
	uint32_t hash = seed;
	bool entropy = false, bottom = false;
	for (; !bottom && len >= LABEL_LEN; p += LABEL_LEN, len -= LABEL_LEN) {
		const uint32_t label = load_be32(p) >> LABEL_SHIFT;
		if (entropy)
			return HASH_END(HASH_STEP(seed, label), 0u);
		if (label >= LABEL_UNRESERVED)
			hash = HASH_STEP(hash, label);
		entropy = label == LABEL_ELI;
		bottom = label_is_bottom(p);
	}
	const unsigned version = bottom && payload ? ip_version(p, len) : 0;
	return version ? hash_ip(hash, p, version == 6, len) : HASH_END(hash, 0u);
}
