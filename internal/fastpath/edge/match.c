#include "match.h"

/* Gives a later fragment the ports of its first, and reports whether the key is complete. */
static bool follow_fragment(struct edge_worker *w, struct flow_key *key, const struct flow_parse *p)
{
	/* An IPv6 fragment names the next header, not the protocol, so that is left out. */
	struct flow_key ends = *key;
	ends.src_port = ends.dst_port = 0;
	ends.proto = key->v6 ? 0 : key->proto;
	uint32_t hash = rte_hash_crc_4byte(p->datagram, flow_hash(&ends));
	struct datagram *d = &w->datagrams[hash % DATAGRAMS_KEPT];

	if (p->fragment == FIRST_FRAGMENT) {
		*d = (struct datagram){hash, key->src_port, key->dst_port, key->proto};
	} else if (d->hash == hash) {
		key->src_port = d->src_port;
		key->dst_port = d->dst_port;
		key->proto = d->proto;
	}
	return d->hash == hash;
}

/*
 * Reads the key and hash of a whole UDP or TCP datagram in plain IPv4, and reports whether it is
 * one. Each part of the key is stored at once, so that loading it need not wait for the stores.
 */
static inline bool read_plain_key(const uint8_t *ip, struct flow_key *key, uint32_t *hash)
{
	typedef uint64_t part __attribute__((vector_size(16), aligned(8)));
	const uint8_t proto = ip[IPV4_PROTO];
	if (ip[0] != RTE_IPV4_VHL_DEF ||
	    load16(ip + IPV4_FRAGMENT) &
		    RTE_BE16(RTE_IPV4_HDR_MF_FLAG | RTE_IPV4_HDR_OFFSET_MASK) ||
	    (proto != IPPROTO_UDP && proto != IPPROTO_TCP))
		return false;
	const uint32_t src = load32(ip + IPV4_SRC), dst = load32(ip + IPV4_DST);
	const uint32_t ports = load_be32(ip + IPV4_LEN);
	const uint64_t rest = (ports >> 16 | ports << 16) | (uint64_t)proto << 32;
	*(part *)key->src = (part){src, 0};
	*(part *)key->dst = (part){dst, 0};
	store64((uint8_t *)key + offsetof(struct flow_key, src_port), rest);
	*hash = flow_hash_ipv4(rest, src, dst);
	return true;
}

/* A key and its hash for each packet, by its place in the burst. */
struct query {
	const struct flow_key *keys;
	uint32_t hashes[BURST_MAX];
};

static inline bool is_decided(const struct flow *f)
{
	return __atomic_load_n(&f->state, __ATOMIC_ACQUIRE) != FLOW_UNDECIDED;
}

/* Looks up the packets in mask. Each loop fetches what the next one reads. */
static __rte_noinline void search(const struct flow_table *table, mask_t mask,
				  const struct query *q, struct matches *m)
{
	const struct flow_bucket *buckets = table->buckets;
	const uint32_t bucket_mask = table->bucket_mask;
	struct flow *flows = table->flows;
	const struct flow_key *keys = q->keys;
	mask_t doubtful = 0;
	FOR_EACH (i, mask)
		rte_prefetch0(&buckets[q->hashes[i] & bucket_mask]);
	FOR_EACH (i, mask) {
		const struct flow_bucket *bucket = &buckets[q->hashes[i] & bucket_mask];
		const size_t place = flow_place(bucket, q->hashes[i]);
		if (unlikely(place == BUCKET_FLOWS)) {
			mask ^= THIS_BIT(i);
			doubtful |= bucket->passed ? THIS_BIT(i) : 0;
			continue;
		}
		__atomic_thread_fence(__ATOMIC_ACQUIRE);
		struct flow *f = m->flow[i] =
			&flows[__atomic_load_n(&bucket->slots[place], __ATOMIC_ACQUIRE)];
		rte_prefetch0(f);
		rte_prefetch0(&f->key.src_port);
	}
	FOR_EACH (i, mask)
		if (unlikely(!flow_keys_equal(&m->flow[i]->key, &keys[i])) ||
		    unlikely(!is_decided(m->flow[i])))
			doubtful |= THIS_BIT(i);
	m->found |= mask & ~doubtful;
	FOR_EACH (i, doubtful) {
		const int32_t slot = flow_find(table, &keys[i]);
		if (slot >= 0 && is_decided(m->flow[i] = &flows[slot]))
			m->found |= THIS_BIT(i);
	}
}

/* A phone may send from any port, so a call's flows name none. */
static __rte_noinline void search_any_port(const struct flow_table *table, mask_t mask,
					   struct matches *m)
{
	struct flow_key keys[BURST_MAX];
	struct query q;
	q.keys = keys;
	FOR_EACH (i, mask) {
		if (m->key[i].proto != IPPROTO_UDP) {
			mask ^= THIS_BIT(i);
			continue;
		}
		keys[i] = m->key[i];
		keys[i].src_port = 0;
	}
	FOR_EACH (i, mask)
		q.hashes[i] = flow_hash(&keys[i]);
	search(table, mask, &q, m);
}

void edge_match(const struct burst *b, mask_t mask, const struct edge_table *t,
		struct edge_worker *w, struct matches *m)
{
	struct query q;
	q.keys = m->key;
	m->found = m->portless = 0;
	mask_t others = 0;
	FOR_EACH (i, mask)
		if (unlikely(b->len[i] < L2_MAX + IPV4_LEN + PORTS_LEN) ||
		    unlikely(!read_plain_key(b->l3[i], &m->key[i], &q.hashes[i])))
			others |= THIS_BIT(i);
	FOR_EACH (i, others) {
		const uint8_t *ip = b->l3[i];
		const struct flow_parse p =
			classify_flow(ip, mask_has(b->ipv6, i), burst_room(b, i, ip), &m->key[i]);
		if (p.fragment != NOT_FRAGMENT && !follow_fragment(w, &m->key[i], &p))
			m->portless |= BIT(i);
		q.hashes[i] = flow_hash(&m->key[i]);
	}
	if (__atomic_load_n(&t->flows->count, __ATOMIC_RELAXED))
		search(t->flows, mask, &q, m);
	if (__atomic_load_n(&t->flows->any_port_count, __ATOMIC_RELAXED))
		search_any_port(t->flows, mask & ~m->found, m);

	struct flow_key masked[BURST_MAX];
	const unsigned kinds = t->filters ? t->filters->kind_count : 0;
	for (unsigned kind = 0; kind < kinds && (mask &= ~m->found); kind++) {
		/* Whole 5-tuples need no mask, so the query stands. */
		if (kind > 0 || !t->filters->first_is_exact) {
			q.keys = masked;
			FOR_EACH (i, mask) {
				flow_mask(&masked[i], &m->key[i], &t->filters->masks[kind], kind);
				q.hashes[i] = flow_hash(&masked[i]);
			}
		}
		search(t->filters, mask, &q, m);
	}
}
