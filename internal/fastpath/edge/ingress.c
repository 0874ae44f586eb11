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
	/* Whole ticks and fractions apart, so that neither overflows. */
	const uint64_t fraction = (1 << COST_SHIFT) - 1, per_byte = f->byte_cost;
	const uint64_t fractions = (per_byte & fraction) * octets + f->carry;
	const uint64_t cost = (per_byte >> COST_SHIFT) * octets + (fractions >> COST_SHIFT);
	uint64_t due = __atomic_load_n(&f->due, __ATOMIC_RELAXED), next;
	do {
		if (due > latest)
			return false;
		next = RTE_MAX(due, now) + cost;
		if (!shared)
			f->due = next;
	} while (shared && !__atomic_compare_exchange_n(&f->due, &due, next, true, __ATOMIC_RELAXED,
							__ATOMIC_RELAXED));
	f->carry = fractions & fraction;
	return true;
}

static void drop_admitted(struct burst *b, unsigned i, struct edge_worker *w, enum drop reason,
			  unsigned octets)
{
	count_add(&w->aggregates[b->aggregate[i]].dropped, 1, octets);
	burst_drop(b, i, reason);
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
	count_add(&w->aggregates[b->aggregate[i]].coloured, 1, octets);
	count_add(&w->coloured, 1, octets);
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

/* Any one IP packet. */
static __rte_noinline void enter_one(struct burst *b, unsigned i, const struct matches *m,
				     const struct edge_table *t, struct edge_worker *w)
{
	const unsigned octets = edge_octets(b, i, b->l3[i], mask_has(b->ipv6, i));
	if (!mask_has(m->found, i)) {
		if (t->implicit && ds_in(t->classes.pcn, b->ds[i]) && !mask_has(m->portless, i))
			edge_flow_event(w, t, FLOW_EVENT_NEW, b->now, &m->key[i], 0);
		return police_unadmitted(b, i, t, w, t->implicit, octets);
	}
	struct flow *f = m->flow[i];
	f->octets += octets;
	if (f->state == FLOW_ADMITTED)
		admit(b, i, t, w, f, octets);
	else
		police_unadmitted(b, i, t, w, true, octets);
}

/*
 * Colours packets of flows until one is not admitted, Not-ECT and within its rate, as policing
 * depends on order. Returns that one and the rest. With bare_ipv4, all are IPv4 that gets no
 * header.
 */
static __rte_always_inline mask_t colour_each(struct burst *b, mask_t mask, const struct matches *m,
					      const struct edge_table *t, struct edge_worker *w,
					      bool shared, bool bare_ipv4)
{
	const uint64_t now = b->now, latest = now + t->tolerance;
	mask_t rest = mask;
	uint64_t bytes = 0;
	for (; rest; rest &= rest - 1) {
		const size_t i = mask_first(rest);
		const bool v6 = !bare_ipv4 && mask_has(b->ipv6, i);
		struct flow *f = m->flow[i];
		uint8_t *ip = b->l3[i];
		const unsigned octets = ip_len(ip, v6), ds = b->ds[i];
		if (unlikely(ds & ECN_MASK) || unlikely(f->state != FLOW_ADMITTED) ||
		    unlikely(octets < IPV4_LEN) || unlikely(octets > b->len[i] - b->l2_len[i]) ||
		    (f->byte_cost && unlikely(!conforms(f, shared, now, latest, octets))))
			break;
		f->octets += octets;
		bytes += octets;
		count_add(&w->aggregates[b->aggregate[i]].coloured, 1, octets);
		const unsigned coloured = b->ds[i] =
			(ds_in(t->classes.pcn, ds) ? ds : t->colour) | NM;
		if (bare_ipv4) {
			ip[1] = coloured;
			store16(ip + IPV4_CHECKSUM,
				checksum_adjust(load16(ip + IPV4_CHECKSUM),
						(int)(coloured - ds) * word_of(0, 1)));
		} else if (!is_encapsulated(b, i)) {
			ip_set_ds(ip, v6, coloured);
		}
	}
	count_add(&w->coloured, mask_count(mask ^ rest), bytes);
	return rest;
}

static __rte_noinline mask_t colour(struct burst *b, mask_t mask, const struct matches *m,
				    const struct edge_table *t, struct edge_worker *w)
{
	if (mask & (b->ipv6 | b->routed))
		return colour_each(b, mask, m, t, w, t->shared, false);
	return t->shared ? colour_each(b, mask, m, t, w, true, true)
			 : colour_each(b, mask, m, t, w, false, true);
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

	FOR_EACH (i, mask & ~m.found)
		enter_one(b, i, &m, t, w);
	for (mask_t left = m.found; (left = colour(b, left, &m, t, w)); left &= left - 1)
		enter_one(b, mask_first(left), &m, t, w);
	edge_sample_link(b, (m.found ?: mask) & b->live, t, w);
}

void edge_colour_probe(struct burst *b, const struct edge_table *t, struct edge_worker *w)
{
	b->aggregate[0] = 0;
	edge_match_aggregates(b, b->live, &t->destinations, false);
	colour_packet(b, 0, t, w, edge_octets(b, 0, b->l3[0], b->ipv6));
}
