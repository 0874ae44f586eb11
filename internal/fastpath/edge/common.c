/* What the ingress and the egress both do. */
#include "edge.h"
#include "internal/fastpath/burst/limit.h"

static __rte_always_inline void match_family(struct burst *b, mask_t mask, struct fib fib, bool v6,
					     unsigned field)
{
	FOR_EACH (i, mask)
		b->aggregate[i] = route_match(fib, b->l3[i] + field, v6);
}

void edge_match_aggregates(struct burst *b, mask_t mask, const struct fib *fib, bool by_source)
{
	if (fib_has_ipv4(*fib))
		match_family(b, mask & b->ipv4, *fib, false, by_source ? IPV4_SRC : IPV4_DST);
	if (fib_has_ipv6(*fib))
		match_family(b, mask & b->ipv6, *fib, true, by_source ? IPV6_SRC : IPV6_DST);
}

void edge_flow_event(struct edge_worker *w, const struct edge_table *t, enum flow_event_kind kind,
		     uint64_t now, const struct flow_key *key, unsigned aggregate)
{
	if (!within_rate(&w->next_flow_event[kind], now, t->flow_event_interval))
		return;
	struct flow_event s;
	memset(&s, 0, sizeof(s)); /* the ring copies its padding too */
	s.key = *key;
	s.aggregate = aggregate;
	rte_ring_enqueue_elem(w->flow_events[kind], &s, sizeof(s));
}

/* The labels that this node has written: those of a swap, under any router alert. */
static unsigned own_labels(const struct burst *b, unsigned i)
{
	if (!mask_has(b->routed, i))
		return 1;
	const struct action *a = b->action[i];
	const bool alert = load_be32(b->l3[i]) >> LABEL_SHIFT == LABEL_ROUTER_ALERT;
	return (a->op == OP_FORWARD ? a->count : 1) + alert;
}

void edge_set_label(struct burst *b, unsigned i, const struct edge_table *t, uint8_t ds)
{
	const struct tcmap *map =
		&t->tcmaps[mask_has(b->llsp, i) ? b->action[i]->llsp : b->ports[b->out[i]].tcmap];
	uint8_t *label = b->l3[i];
	for (unsigned n = own_labels(b, i); n && burst_room(b, i, label) >= LABEL_LEN; n--) {
		label_set_tc(label, map->tc_of_ds[ds]);
		if (label_is_bottom(label))
			break;
		label += LABEL_LEN;
	}
	b->ds[i] = map->ds_of_tc[map->tc_of_ds[ds]];
}
