/* Which packets enter the domain, and which leave it. */
#include "edge.h"

/* The tables may have changed since the probe was made, and it must not reach a host. */
static void enter_as_probe(struct burst *b, const struct edge_table *t)
{
	if (!b->live)
		return;
	if (t->enabled && (b->ipv4 | b->ipv6) && b->out[0] != PORT_NONE &&
	    !b->ports[b->out[0]].outside)
		edge_colour_probe(b, t, b->edge);
	else
		burst_drop(b, 0, DROP_NO_ROUTE);
}

/* A packet's role follows from the sides of its two ports. */
void edge_cross(struct burst *b, const struct edge_table *t)
{
	if (unlikely(b->probe))
		return enter_as_probe(b, t);
	mask_t bound = 0, outward = 0;
	if (b->steered == 0 && b->out[0] != PORT_NONE) {
		bound = b->live;
		outward = b->ports[b->out[0]].outside ? bound : 0;
	} else {
		FOR_EACH (i, b->live) {
			bound |= (mask_t)(b->out[i] != PORT_NONE) << i;
			outward |= (mask_t)(b->out[i] != PORT_NONE && b->ports[b->out[i]].outside)
				   << i;
		}
	}
	if (b->ports[b->in].outside)
		edge_ingress(b, bound & ~outward, t, b->edge);
	else if (outward)
		edge_egress(b, outward, t, b->edge);
	b->opaque |= outward;
}
