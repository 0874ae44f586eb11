/* Knowing a probe, and keeping the link headers that probes need. */
#include "edge.h"

bool edge_is_probe(const struct burst *b, unsigned i)
{
	if (!mask_has(b->ipv4 | b->ipv6 | b->mpls, i))
		return false;
	const uint8_t *ip = mask_has(b->mpls, i) ? under_labels(b, i, b->l3[i]) : b->l3[i];
	const unsigned room = ip ? burst_room(b, i, ip) : 0, version = ip_version(ip, room);
	const bool v6 = version == 6;
	const unsigned header = v6 ? IPV6_LEN : IPV4_LEN, len = header + EDGE_PROBE_UDP_LEN;
	return version && room >= len && ip_len(ip, v6) == len &&
	       load_be32(ip + header) == (EDGE_PROBE_PORT << 16 | EDGE_PROBE_PORT) &&
	       ip[v6 ? IPV6_NEXT : IPV4_PROTO] == IPPROTO_UDP &&
	       memcmp(ip + header + sizeof(struct rte_udp_hdr), EDGE_PROBE_TEXT,
		      sizeof(EDGE_PROBE_TEXT) - 1) == 0;
}

void edge_probe_exchange(struct rte_mbuf *m, struct probe_call *call)
{
	uint8_t *udp = rte_pktmbuf_mtod_offset(m, uint8_t *, m->data_len - EDGE_PROBE_UDP_LEN);
	uint8_t *ip = udp - (call->v6 ? IPV6_LEN : IPV4_LEN);
	const struct probe_call had = {load_be16(udp), load_be16(udp + 2),
				       ip[call->v6 ? IPV6_NEXT : IPV4_PROTO], call->v6};
	store_be16(udp, call->src_port);
	store_be16(udp + 2, call->dst_port);
	if (call->v6)
		ip[IPV6_NEXT] = call->proto;
	else
		ipv4_set_word(ip, IPV4_TTL, word_of(ip[IPV4_TTL], call->proto));
	*call = had;
}

/* The part of a sample that its version guards. */
#define SAMPLE_START offsetof(struct link_sample, port)
#define SAMPLE_LEN (sizeof(struct link_sample) - SAMPLE_START)

/* A header seldom changes, so a reader seldom has to try again. */
static inline void keep(struct link_sample *kept, const struct link_sample *s)
{
	uint8_t *to = (uint8_t *)kept + SAMPLE_START;
	const uint8_t *from = (const uint8_t *)s + SAMPLE_START;
	__atomic_store_n(&kept->time, s->time, __ATOMIC_RELAXED);
	if (likely(memcmp(to, from, SAMPLE_LEN) == 0 && kept->version))
		return;
	__atomic_store_n(&kept->version, kept->version + 1, __ATOMIC_RELAXED);
	__atomic_thread_fence(__ATOMIC_RELEASE);
	memcpy(to, from, SAMPLE_LEN);
	__atomic_store_n(&kept->version, kept->version + 1, __ATOMIC_RELEASE);
}

bool link_sample_read(const struct link_sample *from, struct link_sample *to)
{
	for (unsigned tries = 0; tries < 8; tries++) {
		const uint32_t version = __atomic_load_n(&from->version, __ATOMIC_ACQUIRE);
		*to = *from;
		__atomic_thread_fence(__ATOMIC_ACQUIRE);
		if (version % 2 == 0 &&
		    __atomic_load_n(&from->version, __ATOMIC_RELAXED) == version)
			return version != 0;
	}
	return false;
}

void edge_sample_link(const struct burst *b, mask_t mask, const struct edge_table *t,
		      struct edge_worker *w)
{
	if (mask == 0)
		return;
	/* Each place in a burst has its turn, so an aggregate that never leads one is seen too. */
	const mask_t later = mask & ~mask_below(w->sample_turn++ % BURST_MAX);
	const unsigned i = __builtin_ctzll(later ?: mask);
	const uint8_t *frame = burst_frame(b, i);
	const bool coloured = ds_is_pcn(&t->classes, b->ds[i]);
	/* Other traffic may have another VLAN or router, so it serves only until there is a call.
	 */
	if (frame[0] & RTE_ETHER_GROUP_ADDR || (!coloured && w->port_links[b->in].coloured))
		return;

	struct link_sample s;
	memset(&s, 0, sizeof(s)); /* its padding is compared too */
	s.time = b->now;
	s.port = b->in;
	s.coloured = coloured;
	memcpy(s.dst, frame, sizeof(s.dst));
	for (const uint8_t *tag = frame + ETH_MACS_LEN;
	     s.tags_len < sizeof(s.tags) && is_tag(load_be16(tag)); tag += TAG_LEN) {
		memcpy(s.tags + s.tags_len, tag, TAG_LEN);
		s.tags_len += TAG_LEN;
	}
	keep(&w->port_links[b->in], &s);
	if (coloured)
		keep(&w->aggregate_links[b->aggregate[i]], &s);
}
