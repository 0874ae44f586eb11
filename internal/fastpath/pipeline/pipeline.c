#include "pipeline.h"

void worker_init(struct worker *w, enum simd simd)
{
	static const struct {
		classify_fn *classify;
		meter_fn *meter;
	} variants[SIMD_COUNT] = {
		[SIMD_PORTABLE] = {classify_portable, meter_portable},
#ifdef __x86_64__
		[SIMD_AVX2] = {classify_avx2, meter_avx2},
		[SIMD_AVX512] = {classify_avx512, meter_avx512},
#endif
	};
	w->classify = variants[simd].classify;
	w->meter = variants[simd].meter;
	w->burst.counters = &w->counters;
}

/* Returns the burst's bytes. */
static inline uint32_t start(struct worker *w, const struct tables *t, unsigned port,
			     struct rte_mbuf **mbufs, unsigned n, uint64_t now)
{
	struct burst *b = &w->burst;
	b->ports = t->ports;
	b->now = now;
	burst_start(b, mbufs, n, port);
	return w->classify(b, &t->mpls.tcmaps[t->ports[port].tcmap]);
}

/* A packet's role follows from the sides of its two ports. */
static void cross_boundary(struct worker *w, const struct tables *t, struct burst *b)
{
	mask_t bound = 0, outward = 0;
	if (b->steered == 0 && b->out[0] != PORT_NONE) {
		bound = b->live;
		outward = t->ports[b->out[0]].outside ? bound : 0;
	} else {
		FOR_EACH (i, b->live) {
			bound |= (mask_t)(b->out[i] != PORT_NONE) << i;
			outward |= (mask_t)(b->out[i] != PORT_NONE && t->ports[b->out[i]].outside)
				   << i;
		}
	}
	if (t->ports[b->in].outside)
		edge_ingress(b, bound & ~outward, &t->edge, &w->edge);
	else if (outward)
		edge_egress(b, outward, &t->edge, &w->edge);
	b->opaque |= outward;
}

/* The tables may have changed since the probe was made, and it must not reach a host. */
static void enter_as_probe(struct worker *w, const struct tables *t, struct burst *b)
{
	if (!b->live)
		return;
	if (t->edge.enabled && (b->ipv4 | b->ipv6) && b->out[0] != PORT_NONE &&
	    !t->ports[b->out[0]].outside)
		edge_colour_probe(b, &t->edge, &w->edge);
	else
		burst_drop(b, 0, DROP_NO_ROUTE);
}

/* A PPPoE session is a link between two other nodes, so its packets stay in it as they are. */
static inline mask_t unrouted_ip(const struct burst *b)
{
	return (b->ipv4 | b->ipv6) & b->live & ~(b->routed | b->pppoe);
}

static inline void forward(struct worker *w, const struct tables *t, struct burst *b, bool probe)
{
	const struct port *in = &t->ports[b->in];
	const bool inspect = t->marker.rules.unexpected != NOT_PCN && !in->outside;
	const mask_t parsed = (b->ipv4 | b->ipv6 | b->mpls) & b->live;
	const bool routes = t->route.fibs.ipv4 || t->route.fibs.ipv6;
	if (t->edge.enabled || inspect)
		memcpy(b->arrived, b->ds, sizeof(b->ds));
	/* An egress learns aggregates from pops and tunnels; an ingress starts afresh. */
	if (t->edge.enabled && !in->outside)
		memset(b->aggregate, 0, sizeof(b->aggregate));

	if (b->mpls) {
		mplslabel_switch(b, &t->mpls);
		stage_done(w, t, b, STAGE_SWITCH);
	}
	if (inspect)
		marker_inspect(b, parsed, &t->marker, &t->mpls.classes);
	if (t->edge.tunnel_count)
		tunnel_leave(b, unrouted_ip(b) & ~b->popped, &t->edge);

	/* What a tunnel exposes is looked up only on a routed port. */
	mask_t ip = unrouted_ip(b), along_wire = in->routed ? 0 : b->unwrapped;
	if (ip && routes)
		route_lookup(b, ip & ~along_wire, &t->route);
	FOR_EACH (i, along_wire)
		route_assign(b, i, &t->route.actions[0]);
	if (b->popped)
		mplslabel_hand_down(b, &t->mpls);
	if (b->unwrapped)
		tunnel_hand_down(b, &t->edge);
	if (routes || b->popped || t->edge.tunnel_count)
		stage_done(w, t, b, STAGE_ROUTE);
	if (unlikely(probe)) {
		enter_as_probe(w, t, b);
		stage_done(w, t, b, STAGE_EDGE);
	} else if (t->edge.enabled) {
		cross_boundary(w, t, b);
		stage_done(w, t, b, STAGE_EDGE);
	}

	ip &= b->routed & b->live;
	if (t->edge.tunnel_count)
		ip = tunnel_enter(b, ip, &t->edge);
	if (ip)
		mplslabel_push(b, ip, &t->mpls);
}

static inline void finish(struct worker *w, const struct tables *t, struct burst *b)
{
	if (b->steered)
		route_address(b, &t->route);
	if (b->routed)
		stage_done(w, t, b, STAGE_PUSH);
	output_burst(w, t, b);
	if (unlikely(w->watch.traced) && !b->live)
		probe_stage(w, t, b, STAGE_TX);
	if (unlikely(b->punted))
		punt_burst(w, t, b);
}

void pipeline_receive(struct worker *w, const struct tables *t, unsigned port,
		      struct rte_mbuf **mbufs, unsigned n, uint64_t now)
{
	struct burst *b = &w->burst;
	const struct port *in = &t->ports[port];
	count_add(&w->counters.ports[port].rx, n, start(w, t, port, mbufs, n, now));
	w->counters.bursts++;

	if (in->routed)
		route_accept(b);
	stage_done(w, t, b, STAGE_CLASSIFY);
	if (unlikely(in->pseudowire))
		mplslabel_pseudowire(b, &t->mpls.actions[in->pseudowire], &t->mpls);
	else
		forward(w, t, b, false);
	finish(w, t, b);
}

/* A traced packet is a burst of its own, which gives the same result and shows each stage's part.
 */
void pipeline_receive_probed(struct worker *w, const struct tables *t, unsigned port,
			     struct rte_mbuf **mbufs, unsigned n, uint64_t now)
{
	if (t->capture)
		probe_capture(t->capture, STAGE_RX, port, mbufs, n);
	struct rte_mbuf *part[BURST_MAX];
	unsigned held = 0;
	for (unsigned i = 0; i < n; i++) {
		const uint16_t id = t->trace ? probe_select(t->trace, port, mbufs[i]) : 0;
		if (id && held)
			pipeline_receive(w, t, port, part, held, now);
		held = id ? 0 : held;
		part[held++] = mbufs[i];
		if (id) {
			probe_begin(w, t, port, part[0], id, OUTCOME_PASSED);
			pipeline_receive(w, t, port, part, 1, now);
			probe_end(w);
			held = 0;
		}
	}
	if (held)
		pipeline_receive(w, t, port, part, held, now);
}

void pipeline_inject(struct worker *w, const struct tables *t, const struct note *note,
		     uint64_t now)
{
	struct burst *b = &w->burst;
	struct rte_mbuf *mbufs[BURST_GROUP] = {note->mbuf};
	start(w, t, note->port, mbufs, 1, now);
	w->counters.generated++;

	if (note->kind != INJECT_TRANSMIT) {
		const bool probe = note->kind == INJECT_PROBE;
		const uint16_t id = probe && t->trace && b->live
					    ? probe_select(t->trace, note->port, mbufs[0])
					    : 0;
		if (id)
			probe_begin(w, t, note->port, mbufs[0], id, OUTCOME_GENERATED);
		forward(w, t, b, probe);
		finish(w, t, b);
		if (id)
			probe_end(w);
	} else if (b->live) {
		/* An L-LSP's TCs mean what its entry says, and the entry is no longer known. */
		b->opaque = t->ports[note->port].outside ? b->live : t->mpls.llsps ? b->mpls : 0;
		output_port(w, t, b, b->live, note->port);
	}
}
