/*
 * Both meters over a burst, the body of every variant. The including file defines METER_NAME,
 * METER_TARGET and three loops:
 *
 *   read_bits(b, dscps)                 which packets have one of these DSCPs, and each ECN bit
 *   sum(b, mask)                        the length of the packets in mask
 *   first_past(b, mask, extra, budget)  where their running size first exceeds budget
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
	return ~mask_below(first_past(b, p.mask, link->overhead, (uint64_t)spare / per_byte).index);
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
	struct crossing last = first_past(b, p.mask, link->overhead, (uint64_t)k->fill / per_byte);
	k->fill -= tokens_of(last.size, per_byte);
	const mask_t charged = p.mask & ((BIT(last.index) << 1) - 1);
	return minus(p, (struct part){charged, last.size - mask_count(charged) * link->overhead});
}

/* Of the packets that arrived in one state, those that the rules take to another. */
METER_INLINE mask_t moved(const struct marker_rules *r, unsigned from, unsigned to,
			  mask_t threshold, mask_t excess)
{
	return (r->on_excess[from] == to ? excess : 0) |
	       (r->on_threshold[from] == to ? threshold & ~excess : 0);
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

METER_TARGET void METER_NAME(struct burst *b, mask_t mask, unsigned port,
			     const struct marker_table *t, const struct classes *classes,
			     struct marks *marks)
{
	const struct marker_link *link = &t->links[port];
	struct port_counters *c = &b->counters->ports[port];
	const struct part all = {mask, sum(b, mask)};
	const mask_t parsed = b->ipv4 | b->ipv6 | b->mpls;
	const struct ds_bits bits = read_bits(b, classes->pcn);
	const struct part pcn =
		part_of(b, all, parsed & ~b->opaque & bits.dscp & (bits.ecn_low | bits.ecn_high));
	const struct part nm = part_of(b, pcn, ~bits.ecn_low);
	const struct part etm = part_of(b, minus(pcn, nm), bits.ecn_high);
	const struct part thm = minus(minus(pcn, nm), etm);

	struct part metered = pcn;
	if (classes->competing) {
		struct part competing =
			part_of(b, minus(all, pcn), parsed & competitors(b, classes));
		count_part(&c->competing, competing);
		metered = plus(metered, competing);
	}

	mask_t threshold = 0, charged = 0;
	struct part over = {0};
	if (metered.mask && (link->threshold.rate | link->excess.rate) &&
	    (!t->shared || take_meter(b, metered.mask, port, link))) {
		if (link->threshold.rate)
			threshold = run_threshold(b, metered, link, t->tokens_per_byte);
		if (link->excess.rate) {
			over = run_excess(b, minus(metered, etm), link, t->tokens_per_byte);
			charged = metered.mask & ~etm.mask & ~over.mask;
		}
		if (t->shared)
			lock_release(&link->state->lock);
	}

	const struct marker_rules *r = &t->rules;
	const mask_t excess = over.mask, to_etm = nm.mask & moved(r, NM, ETM, threshold, excess);
	struct part nm_etm = to_etm == excess ? over : part_of(b, nm, to_etm);
	struct part nm_thm = part_of(b, minus(nm, nm_etm), moved(r, NM, THM, threshold, excess));
	struct part thm_etm = part_of(b, thm, moved(r, THM, ETM, threshold, excess));
	struct part new_etm = plus(nm_etm, thm_etm);
	count_part(&c->nm, minus(minus(nm, nm_etm), nm_thm));
	count_part(&c->thm, plus(minus(thm, thm_etm), nm_thm));
	count_part(&c->etm, plus(etm, new_etm));
	count_part(&c->marked_thm, nm_thm);
	count_part(&c->marked_etm, new_etm);
	*marks = (struct marks){
		.thm = nm_thm.mask,
		.etm = new_etm.mask,
		.pcn = pcn.mask,
		.arrived_thm = thm.mask,
		.arrived_etm = etm.mask,
		.charged = charged,
		.bytes = all.bytes,
	};
}
