#include "marks.h"

uint8_t marks_merge(struct burst *b, unsigned i, const struct mplslabel_table *t, uint8_t outer,
		    uint8_t inner)
{
	if (!ds_is_pcn(&t->classes, outer)) {
		/* 4.5 and 4.6 */
		if (ds_is_not_cm(t, outer) && ds_is_cm(t, inner))
			burst_alarm(b, ALARM_POP_ANOMALY, 1);
		return inner;
	}
	if (!ds_is_pcn(&t->classes, inner)) {
		/* RFC 5670 2.5: what is not PCN never becomes PCN. */
		if (ds_is_pcn_marked(t, outer))
			b->mark_lost |= BIT(i);
		return inner;
	}
	/* A.4 and A.5: the more severe mark stands. */
	int rise = t->severity[outer & ECN_MASK] - t->severity[inner & ECN_MASK];
	if (rise < 0)
		burst_alarm(b, ALARM_POP_ANOMALY, 1);
	return rise > 0 ? ds_with_ecn(inner, outer & ECN_MASK) : inner;
}

uint8_t marks_inherit_class(const struct mplslabel_table *t, const struct tcmap *map, uint8_t outer,
			    uint8_t inner)
{
	/* 4.7: the model moves the class alone, never what the ECN field means. */
	uint8_t moved = ds_with_ecn(outer, inner & ECN_MASK);
	if ((map && map->tc_of_ds[moved] == map->tc_of_ds[inner]) ||
	    ds_is_pcn(&t->classes, moved) != ds_is_pcn(&t->classes, inner))
		return inner;
	return moved;
}

/* Reports whether an IP header's ECN field is its transport's, and can carry congestion. */
static bool is_ect(const struct mplslabel_table *t, uint8_t ds, bool e2e)
{
	return (ds & ECN_MASK) != NOT_ECT && (e2e || !ds_in(t->classes.pcn, ds));
}

static bool is_e2e(const struct burst *b, unsigned i, const struct action *a)
{
	return a->inner_ecn == INNER_AUTO ? burst_at_boundary(b, i) : a->inner_ecn == INNER_E2E;
}

bool marks_check_beneath(struct burst *b, unsigned i, const struct mplslabel_table *t,
			 const struct action *a, uint8_t *label)
{
	uint8_t *ip = a->payload == PAYLOAD_IP ? under_labels(b, i, label) : NULL;
	unsigned version = ip ? ip_version(ip, burst_room(b, i, ip)) : 0;
	if (version == 0 || !is_ect(t, ip_ds(ip, version == 6), is_e2e(b, i, a))) {
		burst_drop(b, i, DROP_CM_NOT_ECT);
		return false;
	}
	if (a->copy_ecn)
		ip_set_ds(ip, version == 6, ip_ds(ip, version == 6) | CE);
	return true;
}

static inline void transfer_mark(struct burst *b, unsigned i, const struct mplslabel_table *t)
{
	const struct action *a = b->pop_action[i];
	const bool e2e = is_e2e(b, i, a);
	uint8_t outer = b->phb[i], ds = b->ds[i];

	if (!e2e || !ds_is_pcn(&t->classes, outer))
		ds = marks_merge(b, i, t, outer, ds);
	if (unlikely(mask_has(b->congested, i))) {
		/* 4.6 */
		if (!is_ect(t, ds, e2e))
			return burst_drop(b, i, DROP_CM_NOT_ECT);
		if (a->copy_ecn)
			ds |= CE;
	}
	/* An L-LSP's map holds every DSCP, so it cannot tell which are of its class. */
	if (a->diffserv == DIFFSERV_UNIFORM)
		ds = marks_inherit_class(t, a->llsp ? NULL : &t->tcmaps[b->ports[b->in].tcmap],
					 outer, ds);

	b->piped |= (mask_t)marks_piped(a) << i;
	b->opaque |= (mask_t)e2e << i;
	if (ds != b->ds[i])
		ip_set_ds(b->l3[i], mask_has(b->ipv6, i), b->ds[i] = ds);
}

void mplslabel_transfer_marks(struct burst *b, const struct mplslabel_table *t)
{
	FOR_EACH (i, b->popped & b->live)
		transfer_mark(b, i, t);
	marks_alarm_lost(b, b->popped);
}
