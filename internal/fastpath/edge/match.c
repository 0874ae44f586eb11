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
 * Reads the key of a whole UDP or TCP datagram in plain IPv4, and reports whether it is one. Each
 * part of the key is stored at once, so that loading it need not wait for the stores.
 */
static inline bool read_plain_key(const uint8_t *ip, struct flow_key *key)
{
	typedef uint64_t part __attribute__((vector_size(16), aligned(8)));
	const uint8_t proto = ip[IPV4_PROTO];
	if (RTE_BYTE_ORDER != RTE_LITTLE_ENDIAN || ip[0] != RTE_IPV4_VHL_DEF ||
	    load16(ip + IPV4_FRAGMENT) &
		    RTE_BE16(RTE_IPV4_HDR_MF_FLAG | RTE_IPV4_HDR_OFFSET_MASK) ||
	    (proto != IPPROTO_UDP && proto != IPPROTO_TCP))
		return false;
	const uint32_t ports = load_be32(ip + IPV4_LEN);
	part *parts = (part *)key;
	parts[0] = (part){load32(ip + IPV4_SRC), 0};
	parts[1] = (part){load32(ip + IPV4_DST), 0};
	parts[2] = (part){(ports >> 16 | ports << 16) | (uint64_t)proto << 32, 0};
	return true;
}

/* The keys of some packets, in order. */
struct query {
	unsigned n;
	const void *keys[BURST_MAX];
	hash_sig_t hashes[BURST_MAX];
};

static inline void query_add(struct query *q, unsigned n, const struct flow_key *key)
{
	q->keys[n] = key;
	q->hashes[n] = flow_hash(key);
}

/* Looks up the packets in mask. */
static void search(const struct flow_table *table, mask_t mask, struct query *q, struct matches *m)
{
	int32_t positions[BURST_MAX], *position = positions;
	struct flow *flows = table->flows;
	rte_hash_lookup_with_hash_bulk(table->hash, q->keys, q->hashes, q->n, positions);
	FOR_EACH (i, mask) {
		const int32_t at = *position++;
		if (at >= 0 &&
		    __atomic_load_n(&flows[at].state, __ATOMIC_ACQUIRE) != FLOW_UNDECIDED)
			m->flow[i] = &flows[at];
		else
			mask &= ~BIT(i);
	}
	m->found |= mask;
}

void edge_match(const struct burst *b, mask_t mask, const struct edge_table *t,
		struct edge_worker *w, struct matches *m)
{
	struct query q;
	unsigned n = 0;
	m->found = m->portless = 0;
	FOR_EACH (i, mask) {
		struct flow_key *key = &m->key[i];
		const uint8_t *ip = b->l3[i];
		if (unlikely(b->len[i] < L2_MAX + IPV4_LEN + 4 || !read_plain_key(ip, key))) {
			struct flow_parse p =
				classify_flow(ip, mask_has(b->ipv6, i), burst_room(b, i, ip), key);
			if (p.fragment != NOT_FRAGMENT && !follow_fragment(w, key, &p))
				m->portless |= BIT(i);
		}
		query_add(&q, n++, key);
	}
	q.n = n;
	if (__atomic_load_n(&t->flows->count, __ATOMIC_RELAXED))
		search(t->flows, mask, &q, m);

	const unsigned kinds = t->filters ? t->filters->kind_count : 0;
	for (unsigned kind = 0; kind < kinds && mask & ~m->found; kind++) {
		struct flow_key masked[BURST_MAX];
		/* Whole 5-tuples need no mask, so the query stands. */
		if (kind > 0 || !t->filters->first_is_exact || m->found) {
			mask &= ~m->found;
			q.n = 0;
			FOR_EACH (i, mask) {
				flow_mask(&masked[q.n], &m->key[i], &t->filters->masks[kind], kind);
				query_add(&q, q.n, &masked[q.n]);
				q.n++;
			}
		}
		search(t->filters, mask, &q, m);
	}
}
