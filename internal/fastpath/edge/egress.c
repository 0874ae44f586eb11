/* Measurement and clearing at the egress (RFC 6661 3.2.1, RFC 6660 5.3). */
#include "edge.h"

static unsigned payload_octets(const struct burst *b, unsigned i)
{
	if (mask_has(b->ipv4 | b->ipv6, i))
		return edge_octets(b, i, b->l3[i], mask_has(b->ipv6, i));
	const uint8_t *payload = mask_has(b->mpls, i) ? under_labels(b, i, b->l3[i]) : NULL;
	return b->len[i] - (payload ? payload - burst_frame(b, i) : 0);
}

static void record_flow(const struct burst *b, unsigned i, const struct edge_table *t,
			struct edge_worker *w)
{
	struct flow_key key;
	const uint8_t *ip = b->l3[i];
	if (classify_flow(ip, mask_has(b->ipv6, i), burst_room(b, i, ip), &key).fragment !=
	    LATER_FRAGMENT)
		edge_flow_event(w, t, FLOW_EVENT_MARKED, b->now, &key, b->aggregate[i]);
}

/* A quick test, by the length and then the last bytes, which few other packets pass. */
static inline bool may_be_probe(const struct burst *b, unsigned i, unsigned octets, bool bare)
{
	static const char text[] = EDGE_PROBE_TEXT;
	if (likely(octets > EDGE_PROBE_OCTETS_MAX))
		return false;
	return !bare || (octets <= burst_room(b, i, b->l3[i]) &&
			 memcmp(b->l3[i] + octets - 4, text + sizeof(text) - 1 - 4, 4) == 0);
}

static void consume_probe(struct burst *b, unsigned i, struct edge_worker *w)
{
	w->aggregates[b->aggregate[i]].probes++;
	b->counters->consumed++;
	rte_pktmbuf_free(b->mbuf[i]);
	b->live &= ~BIT(i);
}

void edge_egress(struct burst *b, mask_t mask, const struct edge_table *t, struct edge_worker *w)
{
	const mask_t ip = b->ipv4 | b->ipv6;
	mask_t pcn = 0, unassigned = 0;
	FOR_EACH (i, mask) {
		pcn |= (mask_t)ds_is_pcn(&t->classes, b->arrived[i]) << i;
		unassigned |= (mask_t)(b->aggregate[i] == 0) << i;
	}
	edge_match_aggregates(b, pcn & unassigned, &t->sources, true);

	b->piped |= pcn & ~b->popped;
	FOR_EACH (i, pcn) {
		/* Without its mark it is still served as PCN on the last link. */
		if (!mask_has(b->popped, i))
			b->phb[i] = b->arrived[i];
		const unsigned mark = t->counted_as[b->arrived[i] & ECN_MASK];
		const unsigned octets = payload_octets(b, i);
		count_add(&w->aggregates[b->aggregate[i]].arrived[mark], 1, octets);
		if (unlikely(may_be_probe(b, i, octets, mask_has(ip, i))) && edge_is_probe(b, i))
			consume_probe(b, i, w);
		else if (mark == ETM && t->record_flows && b->aggregate[i] && mask_has(ip, i))
			record_flow(b, i, t, w);
	}

	/* An opaque packet's ECN field crossed the domain under a label or in a tunnel. */
	FOR_EACH (i, mask & b->live & (ip | b->mpls) & ~b->opaque) {
		if (!ds_is_pcn(&t->classes, b->ds[i]))
			continue;
		b->ds[i] = ds_with_ecn(b->ds[i], NOT_PCN);
		if (mask_has(ip, i))
			ip_set_ds(b->l3[i], mask_has(b->ipv6, i), b->ds[i]);
		else
			edge_set_label(b, i, t, b->ds[i]);
	}
}
