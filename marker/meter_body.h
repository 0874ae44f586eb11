/*
 * Both meters over a burst, the body of every variant. The including file defines METER_NAME,
 * METER_TARGET and two loops:
 *
 *   read_bits(b, dscps)  which packets have one of these DSCPs, and each ECN bit
 *   sum(b, mask)         the length of the packets in mask
 *
 * A burst shares one time, so each meter fires on a tail of it: the result is exactly that of
 * RFC 5670 appendix A, packet by packet.
 */

#define METER_INLINE static __rte_always_inline METER_TARGET

/* Some packets of a burst, and their length. */
struct part {
	mask_t mask;
	uint32_t bytes;
};

/* The part of whole that is in mask. A burst is often all or none, which needs no sum. */
METER_INLINE struct part part_of(const struct burst *b, struct part whole, mask_t mask)
{
	mask &= whole.mask;
	return (struct part){mask, mask == whole.mask ? whole.bytes : mask ? sum(b, mask) : 0};
}

METER_INLINE struct part plus(struct part a, struct part b)
{
	return (struct part){a.mask | b.mask, a.bytes + b.bytes};
}

METER_INLINE struct part minus(struct part a, struct part b)
{
	return (struct part){a.mask & ~b.mask, a.bytes - b.bytes};
}

METER_INLINE void count_part(struct count *c, struct part p)
{
	if (p.mask)
		count_add(c, mask_count(p.mask), p.bytes);
}

METER_INLINE tokens_t cost(struct part p, const struct marker_link *link, uint64_t per_byte)
{
	return tokens_of(p.bytes + mask_count(p.mask) * link->overhead, per_byte);
}

/* Returns the first packets of mask whose cost exceeds a budget, as that of all of them does. */
METER_INLINE struct part first_past(const struct burst *b, mask_t mask, uint32_t extra,
				    uint64_t per_byte, uint64_t budget)
{
	mask_t rest = mask;
	uint64_t size = 0;
	do {
		size += b->len[mask_first(rest)] + extra;
		rest &= rest - 1;
	} while (size * per_byte <= budget);
	return (struct part){mask ^ rest, size - mask_count(mask ^ rest) * extra};
}

/* RFC 5670 A.1. Returns the tail of the burst on which the meter fires. */
METER_INLINE mask_t run_threshold(const struct burst *b, struct part p,
				  const struct marker_link *link, uint64_t per_byte)
{
	struct bucket *k = &link->state->threshold;
	bucket_refill(k, &link->threshold, b->now, per_byte);
	tokens_t spare = k->fill - tokens_of(link->threshold.trigger, per_byte);
	tokens_t wanted = cost(p, link, per_byte);
	k->fill = k->fill > wanted ? k->fill - wanted : 0;
	if (spare < 0)
		return ~(mask_t)0;
	if (spare >= wanted || link->threshold.trigger == 0)
		return 0;
	const mask_t first = first_past(b, p.mask, link->overhead, per_byte, spare).mask;
	return ~mask_below(BURST_MAX - 1 - __builtin_clzll(first));
}

/*
 * RFC 5670 A.2. Returns the part of p on which the meter fires. The packet that takes the fill
 * below zero is the last one charged.
 */
METER_INLINE struct part run_excess(const struct burst *b, struct part p,
				    const struct marker_link *link, uint64_t per_byte)
{
	struct bucket *k = &link->state->excess;
	bucket_refill(k, &link->excess, b->now, per_byte);
	tokens_t wanted = cost(p, link, per_byte);
	if (k->fill < 0)
		return p;
	if (k->fill >= wanted) {
		k->fill -= wanted;
		return (struct part){0};
	}
	const struct part charged = first_past(b, p.mask, link->overhead, per_byte, k->fill);
	k->fill -= cost(charged, link, per_byte);
	return minus(p, charged);
}

METER_INLINE mask_t competitors(const struct burst *b, const struct classes *classes)
{
	mask_t mask = read_bits(b, classes->competing).dscp & ~b->piped;
	FOR_EACH (i, b->piped)
		mask |= (mask_t)ds_in(classes->competing, b->phb[i]) << i;
	return mask;
}

METER_INLINE bool take_meter(struct burst *b, mask_t metered, unsigned port,
			     const struct marker_link *link)
{
	if (likely(lock_acquire(&link->state->lock)))
		return true;
	burst_alarm_at(b, port, ALARM_UNMETERED, mask_count(metered));
	return false;
}

/* What holds for the whole burst, whichever link a packet takes. */
struct states {
	mask_t nm, thm, etm, competing;
	mask_t thm_on_threshold, etm_on_threshold,
		etm_on_excess; /* those that the rules would move */
};

METER_INLINE mask_t moving_to(const uint8_t *rule, unsigned to, const struct states *s)
{
	return (rule[NM] == to ? s->nm : 0) | (to != THM && rule[THM] == to ? s->thm : 0);
}

METER_INLINE void meter_share(struct burst *b, struct share *share, const struct states *s,
			      const struct marker_table *t, struct marks *marks)
{
	const struct marker_link *link = &t->links[share->port];
	struct port_counters *c = &b->counters->ports[share->port];
	const struct part all = {share->mask, share->bytes = sum(b, share->mask)};
	const struct part pcn = part_of(b, all, s->nm | s->thm | s->etm);
	const struct part nm = part_of(b, pcn, s->nm);
	const struct part etm = part_of(b, minus(pcn, nm), s->etm);

	struct part metered = pcn;
	if (s->competing) {
		const struct part competing = part_of(b, minus(all, pcn), s->competing);
		count_part(&c->competing, competing);
		metered = plus(metered, competing);
	}

	mask_t threshold = 0;
	struct part over = {0};
	if (metered.mask && (link->threshold.rate | link->excess.rate) &&
	    (!t->shared || take_meter(b, metered.mask, share->port, link))) {
		if (link->threshold.rate)
			threshold = run_threshold(b, metered, link, t->tokens_per_byte);
		if (link->excess.rate) {
			over = run_excess(b, minus(metered, etm), link, t->tokens_per_byte);
			marks->charged |= metered.mask & ~etm.mask & ~over.mask;
		}
		if (t->shared)
			lock_release(&link->state->lock);
	}

	threshold &= ~over.mask;
	const mask_t to_etm = (over.mask & s->etm_on_excess) | (threshold & s->etm_on_threshold);
	const struct part new_etm = to_etm == over.mask ? over : part_of(b, pcn, to_etm);
	const struct part still_nm = minus(nm, part_of(b, new_etm, nm.mask));
	const struct part new_thm = part_of(b, still_nm, threshold & s->thm_on_threshold);
	const struct part out_nm = minus(still_nm, new_thm), out_etm = plus(etm, new_etm);
	count_part(&c->nm, out_nm);
	count_part(&c->thm, minus(minus(pcn, out_nm), out_etm));
	count_part(&c->etm, out_etm);
	count_part(&c->marked_thm, new_thm);
	count_part(&c->marked_etm, new_etm);
	marks->thm |= new_thm.mask;
	marks->etm |= new_etm.mask;
}

METER_TARGET void METER_NAME(struct burst *b, struct share *shares, unsigned n,
			     const struct marker_table *t, const struct classes *classes,
			     struct marks *marks)
{
	const mask_t parsed = b->ipv4 | b->ipv6 | b->mpls;
	const struct ds_bits bits = read_bits(b, classes->pcn);
	const mask_t pcn = parsed & ~b->opaque & bits.dscp & (bits.ecn_low | bits.ecn_high);
	struct states s = {
		.nm = pcn & ~bits.ecn_low,
		.thm = pcn & ~bits.ecn_high,
		.etm = pcn & bits.ecn_low & bits.ecn_high,
		.competing = classes->competing ? parsed & competitors(b, classes) : 0,
	};
	s.thm_on_threshold = moving_to(t->rules.on_threshold, THM, &s);
	s.etm_on_threshold = moving_to(t->rules.on_threshold, ETM, &s);
	s.etm_on_excess = moving_to(t->rules.on_excess, ETM, &s);
	*marks = (struct marks){.pcn = pcn, .arrived_thm = s.thm, .arrived_etm = s.etm};
	for (unsigned k = 0; k < n; k++)
		meter_share(b, &shares[k], &s, t, marks);
}
