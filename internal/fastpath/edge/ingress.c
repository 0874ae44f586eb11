/* PCN-policing and PCN-colouring (RFC 6660 5.1). */
#include "match.h"

/* Sends an IP packet on as best effort. Its ECN field is the hosts', so that stays. */
static void remark(struct burst *b, unsigned i, struct edge_worker *w, unsigned octets)
{
	b->ds[i] &= ECN_MASK;
	ip_set_ds(b->l3[i], mask_has(b->ipv6, i), b->ds[i]);
	count_add(&w->remarked, 1, octets);
}

/* Step 2. A flow that was refused, or that has yet to be judged, keeps no PCN DSCP at all. */
static void police_unadmitted(struct burst *b, unsigned i, const struct edge_table *t,
			      struct edge_worker *w, bool expected, unsigned octets)
{
	bool ambiguous = ds_is_pcn(&t->classes, b->ds[i]);
	if (!ambiguous && !(ds_in(t->classes.pcn, b->ds[i]) && (expected || t->police_not_pcn)))
		return;
	if (!expected)
		burst_alarm(b, ALARM_UNADMITTED, 1);
	if (t->drop_unadmitted)
		burst_drop(b, i, DROP_UNADMITTED);
	else
		remark(b, i, w, octets);
}

/* Charges a packet to its flow, unless the flow has already sent what is due after latest. */
static inline bool conforms(struct flow *f, bool shared, uint64_t now, uint64_t latest,
			    unsigned octets)
{
	unsigned __int128 cost = (unsigned __int128)f->byte_cost * octets + f->carry;
	uint64_t due = __atomic_load_n(&f->due, __ATOMIC_RELAXED), next;
	do {
		if (due > latest)
			return false;
		next = RTE_MAX(due, now) + (uint64_t)(cost >> COST_SHIFT);
		if (!shared)
			f->due = next;
	} while (shared && !__atomic_compare_exchange_n(&f->due, &due, next, true, __ATOMIC_RELAXED,
							__ATOMIC_RELAXED));
	f->carry = cost & ((1 << COST_SHIFT) - 1);
	return true;
}

static void drop_admitted(struct burst *b, unsigned i, struct edge_worker *w, enum drop reason,
			  unsigned octets)
{
	count_add(&w->aggregates[b->aggregate[i]].dropped, 1, octets);
	burst_drop(b, i, reason);
}

static inline void count_coloured(struct edge_worker *w, unsigned aggregate, struct count c)
{
	count_add(&w->aggregates[aggregate].coloured, c.packets, c.bytes);
	count_add(&w->coloured, c.packets, c.bytes);
}

static inline bool is_encapsulated(const struct burst *b, unsigned i)
{
	return mask_has(b->routed, i) && (b->action[i]->count || b->action[i]->tunnel);
}

/* Step 3. The label or outer header that is yet to come takes its colour from ds. */
static inline void colour_packet(struct burst *b, unsigned i, const struct edge_table *t,
				 struct edge_worker *w, unsigned octets)
{
	b->ds[i] = ds_with_ecn(ds_in(t->classes.pcn, b->ds[i]) ? b->ds[i] : t->colour, NM);
	if (!is_encapsulated(b, i))
		ip_set_ds(b->l3[i], mask_has(b->ipv6, i), b->ds[i]);
	count_coloured(w, b->aggregate[i], (struct count){1, octets});
}

static inline void admit(struct burst *b, unsigned i, const struct edge_table *t,
			 struct edge_worker *w, struct flow *f, unsigned octets)
{
	const uint8_t ecn = b->ds[i] & ECN_MASK;

	/* Step 1b. */
	if (ecn != NOT_ECT) {
		if (t->ecn_policy == ECN_DROP || (t->ecn_policy == ECN_DROP_CE && ecn == CE))
			return drop_admitted(b, i, w, DROP_ECN_CAPABLE, octets);
		if (t->ecn_policy == ECN_TUNNEL && !is_encapsulated(b, i)) {
			burst_alarm(b, ALARM_NO_TUNNEL, 1);
			return remark(b, i, w, octets);
		}
	}
	if (f->byte_cost &&
	    unlikely(!conforms(f, t->shared, b->now, b->now + t->tolerance, octets)))
		return t->drop_over_rate ? drop_admitted(b, i, w, DROP_OVER_RATE, octets)
					 : remark(b, i, w, octets);
	colour_packet(b, i, t, w, octets);
}

/*
 * The commonest case, in a short loop: Not-ECT in untagged IPv4, coloured in place. It stops at
 * the first other admitted packet, as policing depends on order, and returns those that it did.
 */
static __rte_noinline mask_t admit_plain(struct burst *b, const struct matches *m,
					 const struct edge_table *t, struct edge_worker *w)
{
	const uint64_t pcn = t->classes.pcn, now = b->now, latest = now + t->tolerance;
	const uint8_t colour = t->colour;
	const bool shared = t->shared;
	mask_t others = m->found & ~b->ipv4;
	FOR_EACH (i, m->found & b->routed)
		others |= (mask_t)is_encapsulated(b, i) << i;
	mask_t mask = m->found & ((others & -others) - 1);

	/* Counters are added up for each run of packets in one aggregate. */
	struct count run = {0};
	unsigned aggregate = 0;
	FOR_EACH (i, mask) {
		struct flow *f = m->flow[i];
		uint8_t *ip = b->l3[i];
		const unsigned octets = load_be32(ip) & 0xffff, ds = ip[1];
		if (unlikely(ds & ECN_MASK || f->state != FLOW_ADMITTED || octets < IPV4_LEN ||
			     octets > b->len[i] - b->l2_len[i] ||
			     (f->byte_cost && !conforms(f, shared, now, latest, octets)))) {
			mask &= mask_below(i);
			break;
		}
		f->octets += octets;
		const unsigned coloured = (ds_in(pcn, ds) ? ds : colour) | NM;
		ip[1] = b->ds[i] = coloured;
		store16(ip + IPV4_CHECKSUM, checksum_adjust(load16(ip + IPV4_CHECKSUM),
							    (int)(coloured - ds) * word_of(0, 1)));
		if (unlikely(b->aggregate[i] != aggregate)) {
			count_coloured(w, aggregate, run);
			run = (struct count){0};
			aggregate = b->aggregate[i];
		}
		count_add(&run, 1, octets);
	}
	count_coloured(w, aggregate, run);
	return mask;
}

/* No flow is admitted by its label, so a label from outside may not claim to be PCN. */
static void police_label(struct burst *b, unsigned i, const struct edge_table *t,
			 struct edge_worker *w)
{
	if (!ds_is_pcn(&t->classes, b->ds[i]))
		return;
	burst_alarm(b, ALARM_UNADMITTED, 1);
	if (t->drop_unadmitted)
		return burst_drop(b, i, DROP_UNADMITTED);
	edge_set_label(b, i, t, 0);
	count_add(&w->remarked, 1, b->len[i] - b->l2_len[i]);
}

void edge_ingress(struct burst *b, mask_t mask, const struct edge_table *t, struct edge_worker *w)
{
	b->opaque &= ~mask;
	b->piped &= ~mask;
	FOR_EACH (i, mask & b->mpls)
		police_label(b, i, t, w);
	mask &= b->ipv4 | b->ipv6;
	if (mask == 0)
		return;

	struct matches m;
	edge_match(b, mask, t, w, &m);
	memset(b->aggregate, 0, sizeof(b->aggregate));
	edge_match_aggregates(b, m.found, &t->destinations, false);

	FOR_EACH (i, mask & ~admit_plain(b, &m, t, w)) {
		const unsigned octets = edge_octets(b, i, b->l3[i], mask_has(b->ipv6, i));
		if (!mask_has(m.found, i)) {
			if (t->implicit && ds_in(t->classes.pcn, b->ds[i]) &&
			    !mask_has(m.portless, i))
				edge_flow_event(w, t, FLOW_EVENT_NEW, b->now, &m.key[i], 0);
			police_unadmitted(b, i, t, w, t->implicit, octets);
			continue;
		}
		struct flow *f = m.flow[i];
		f->octets += octets;
		if (likely(f->state == FLOW_ADMITTED))
			admit(b, i, t, w, f, octets);
		else
			police_unadmitted(b, i, t, w, true, octets);
	}
	edge_sample_link(b, (m.found ?: mask) & b->live, t, w);
}

void edge_colour_probe(struct burst *b, const struct edge_table *t, struct edge_worker *w)
{
	b->aggregate[0] = 0;
	edge_match_aggregates(b, b->live, &t->destinations, false);
	colour_packet(b, 0, t, w, edge_octets(b, 0, b->l3[0], b->ipv6));
}
