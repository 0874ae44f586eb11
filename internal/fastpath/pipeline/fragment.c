/* IPv4 fragmentation, under any labels (RFC 3032 3.4) or inside a tunnel. */
#include <rte_ip_frag.h>

#include "pipeline.h"

/* Enough for the longest packet in pieces of eight bytes. */
#define FRAGMENTS_MAX 8192

/* Gives a fragment buffers of its own, with the packet's Ethernet header and labels in front. */
static struct rte_mbuf *complete(struct rte_mbuf *fragment, const uint8_t *front, unsigned len)
{
	ipv4_set_checksum(rte_pktmbuf_mtod(fragment, uint8_t *));
	struct rte_mbuf *head = rte_pktmbuf_alloc(fragment->pool), *whole = NULL;
	if (head == NULL || rte_pktmbuf_chain(head, fragment) != 0) {
		rte_pktmbuf_free(fragment);
	} else if (len <= rte_pktmbuf_tailroom(head)) {
		memcpy(rte_pktmbuf_mtod(head, uint8_t *), front, len);
		head->data_len = len;
		head->pkt_len += len;
		whole = rte_pktmbuf_copy(head, head->pool, 0, UINT32_MAX);
	}
	rte_pktmbuf_free(head);
	return whole;
}

/* Sends one fragment as a burst of its own, with the facts of packet i. */
static void send_fragment(struct worker *w, const struct tables *t, const struct burst *b,
			  unsigned i, struct rte_mbuf *m, unsigned l2_len)
{
	struct rte_mbuf *mbufs[BURST_GROUP] = {m};
	struct burst f = {.counters = b->counters, .ports = b->ports, .now = b->now};
	burst_start(&f, mbufs, 1, b->in);
	f.l3[0] = burst_frame(&f, 0) + l2_len;
	f.l2_len[0] = l2_len;
	f.len[0] = m->pkt_len;
	f.trace = b->trace;
	f.ds[0] = b->ds[i];
	f.out[0] = b->out[i];
	f.phb[0] = b->phb[i];
	f.action[0] = b->action[i];
	f.ipv4 = mask_has(b->ipv4, i);
	f.ipv6 = mask_has(b->ipv6, i);
	f.mpls = mask_has(b->mpls, i);
	f.opaque = mask_has(b->opaque, i);
	f.piped = mask_has(b->piped, i);
	f.llsp = mask_has(b->llsp, i);
	f.unresolved = mask_has(b->unresolved, i);
	output_port(w, t, &f, f.live, f.out[0]);
	punt_burst(w, t, &f);
}

void output_fragments(struct worker *w, const struct tables *t, struct burst *b, unsigned i)
{
	struct rte_mbuf *m = b->mbuf[i], *fragments[FRAGMENTS_MAX];
	const uint8_t *frame = burst_frame(b, i);
	const uint8_t *ip = mask_has(b->mpls, i) ? under_labels(b, i, b->l3[i]) : b->l3[i];
	if (mask_has(b->encapsulated, i))
		ip += mask_has(b->ipv6, i) ? IPV6_LEN : IPV4_LEN;
	const unsigned l2_len = b->l2_len[i], front = ip - frame;
	const unsigned header = ipv4_header_len(ip);

	/* The library would let the offset overflow into the flags. */
	if ((load_be16(ip + IPV4_FRAGMENT) & RTE_IPV4_HDR_OFFSET_MASK) * 8 + ip_len(ip, false) >
	    UINT16_MAX)
		return burst_drop(b, i, DROP_MALFORMED);

	/* The library takes the mbuf for the packet, so padding must go too. */
	struct rte_mbuf *packet = rte_pktmbuf_copy(m, m->pool, front, ip_len(ip, false));
	int n = packet == NULL
			? -ENOMEM
			: rte_ipv4_fragment_packet(packet, fragments, FRAGMENTS_MAX,
						   t->ports[b->out[i]].mtu - (front - l2_len),
						   m->pool, m->pool);
	rte_pktmbuf_free(packet);
	if (n < 0)
		return burst_drop(b, i, n == -ENOMEM ? DROP_NO_BUFFER : DROP_MALFORMED);

	w->counters.consumed++;
	w->counters.generated += n;
	/* Offline, hash.usr counts the bytes that a capture's snap length cut off. */
	int captured = (int)(m->pkt_len - (w->sink ? m->hash.usr : 0) - front - header);
	for (int k = 0; k < n; k++) {
		const int data = fragments[k]->pkt_len - fragments[k]->l3_len;
		if (mask_has(b->encapsulated, i))
			tunnel_set_length(b->l3[i], mask_has(b->ipv6, i), fragments[k]->pkt_len);
		struct rte_mbuf *whole = complete(fragments[k], frame, front);
		if (whole) {
			whole->hash.usr = data - RTE_MIN(RTE_MAX(captured, 0), data);
			send_fragment(w, t, b, i, whole, l2_len);
		} else {
			w->counters.drops[DROP_NO_BUFFER]++;
		}
		captured -= data;
	}
	rte_pktmbuf_free(m);
}
