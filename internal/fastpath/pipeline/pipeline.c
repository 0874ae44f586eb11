#include "pipeline.h"

void worker_init(struct worker *w, enum simd simd)
{
	static const struct {
		const struct classifier *classifier;
		meter_fn *meter;
	} variants[SIMD_COUNT] = {
		[SIMD_PORTABLE] = {&classifier_portable, meter_portable},
#ifdef __x86_64__
		[SIMD_AVX2] = {&classifier_avx2, meter_avx2},
		[SIMD_AVX512] = {&classifier_avx512, meter_avx512},
#endif
	};
	w->burst.classifier = variants[simd].classifier;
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
	const bool forwards = route_has_prefixes(t->route) || fib_has_labels(t->route->fib);
	return b->classifier->parse(b, &t->classify->tcmaps[t->ports[port].tcmap],
				    forwards ? t->mplslabel->least_mtu : 0);
}

/* A PPPoE session is a link between two other nodes, so its packets stay in it as they are. */
static inline mask_t unrouted_ip(const struct burst *b)
{
	return (b->ipv4 | b->ipv6) & b->live & ~(b->routed | b->pppoe);
}

static inline bool inspects(const struct burst *b, const struct tables *t)
{
	return t->marker->rules.unexpected != NOT_PCN && !t->ports[b->in].outside;
}

/* This stage and the next join the work of several folders, so they stand here. */
__rte_always_inline bool route_stage(struct burst *b, const struct tables *t)
{
	const bool routes = route_has_prefixes(t->route);
	if (inspects(b, t))
		marker_inspect(b, b->parsed, t->marker, &t->classify->classes);
	if (t->edge->tunnel_count)
		tunnel_leave(b, unrouted_ip(b) & ~b->popped, t->edge);

	/* What a tunnel exposes is looked up only on a routed port. */
	const mask_t along_wire = t->ports[b->in].routed ? 0 : b->decapsulated;
	b->routable = unrouted_ip(b);
	if (b->routable && routes)
		route_lookup(b, b->routable & ~along_wire, t->route);
	FOR_EACH (i, along_wire)
		route_assign(b, i, &t->route->actions[0]);
	if (b->popped)
		mplslabel_transfer_marks(b, t->mplslabel);
	if (b->decapsulated)
		tunnel_transfer_marks(b, t->edge);
	return routes || b->popped || t->edge->tunnel_count;
}

__rte_always_inline bool push_stage(struct burst *b, const struct tables *t)
{
	mask_t ip = b->routable & b->routed & b->live;
	if (t->edge->tunnel_count)
		ip = tunnel_enter(b, ip, t->edge);
	const mask_t addressed = ip ? mplslabel_push(b, ip, t->mplslabel) : 0;
	if (b->steered & ~addressed)
		route_address(b, b->steered & ~addressed & b->live);
	if (b->unresolved)
		route_address_hosts(b, t->route);
	return b->routed;
}

#define RUN(id, name, text) \
	if (name##_stage(b, t)) \
		stage_done(w, t, b, STAGE_##id);

static inline void forward(struct worker *w, const struct tables *t, struct burst *b, bool probe)
{
	b->probe = probe;
	b->parsed = (b->ipv4 | b->ipv6 | b->mpls) & b->live;
	if (t->edge->enabled || inspects(b, t))
		memcpy(b->arrived, b->ds, sizeof(b->ds));
	/* An egress learns aggregates from pops and tunnels; an ingress starts afresh. */
	if (t->edge->enabled && !t->ports[b->in].outside)
		memset(b->aggregate, 0, sizeof(b->aggregate));
	STAGES(RUN, SKIP, SKIP)
}

/* A pseudowire's frames are not looked into, so they meet no other stage. */
static void enter_pseudowire(struct worker *w, const struct tables *t, struct burst *b)
{
	mplslabel_pseudowire(b, &t->route->actions[t->ports[b->in].pseudowire], t->mplslabel);
	b->routable = 0;
	RUN(PUSH, push, "")
}

static inline void finish(struct worker *w, const struct tables *t, struct burst *b)
{
	output_burst(w, t, b);
	if (unlikely(w->trace.id) && !b->live)
		trace_and_time_stage(w, t, b, STAGE_TX);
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

	if (in->routed && b->live & ~b->regular)
		route_accept(b);
	stage_done(w, t, b, STAGE_CLASSIFY);
	if (unlikely(in->pseudowire))
		enter_pseudowire(w, t, b);
	else
		forward(w, t, b, false);
	finish(w, t, b);
}

/* A traced packet is a burst of its own, which gives the same result and shows each stage's part.
 */
void pipeline_receive_traced(struct worker *w, const struct tables *t, unsigned port,
			     struct rte_mbuf **mbufs, unsigned n, uint64_t now)
{
	if (t->capture)
		trace_capture(t->capture, STAGE_RX, port, mbufs, n);
	struct rte_mbuf *part[BURST_MAX];
	unsigned held = 0;
	for (unsigned i = 0; i < n; i++) {
		const uint16_t id = t->trace ? trace_select(t->trace, port, mbufs[i]) : 0;
		if (id && held)
			pipeline_receive(w, t, port, part, held, now);
		held = id ? 0 : held;
		part[held++] = mbufs[i];
		if (id) {
			trace_begin(w, t, port, part[0], id, OUTCOME_PASSED);
			pipeline_receive(w, t, port, part, 1, now);
			trace_end(w);
			held = 0;
		}
	}
	if (held)
		pipeline_receive(w, t, port, part, held, now);
}

void pipeline_inject(struct worker *w, const struct tables *t, const struct slow_packet *packet,
		     uint64_t now)
{
	struct burst *b = &w->burst;
	struct rte_mbuf *mbufs[BURST_GROUP] = {packet->mbuf};
	start(w, t, packet->port, mbufs, 1, now);
	w->counters.generated++;

	if (packet->kind == INJECT_RECEIVE || packet->kind == INJECT_PROBE) {
		const bool probe = packet->kind == INJECT_PROBE;
		const uint16_t id = probe && t->trace && b->live
					    ? trace_select(t->trace, packet->port, mbufs[0])
					    : 0;
		if (id)
			trace_begin(w, t, packet->port, mbufs[0], id, OUTCOME_GENERATED);
		struct probe_call call = packet->call;
		if (call.proto) {
			edge_probe_exchange(mbufs[0], &call);
			start(w, t, packet->port, mbufs, 1, now);
		}
		forward(w, t, b, probe);
		if (call.proto && (b->live || b->punted))
			edge_probe_exchange(mbufs[0], &call);
		finish(w, t, b);
		if (id)
			trace_end(w);
	} else if (b->live) {
		/* An L-LSP's TCs mean what its entry says, and the entry is no longer known. */
		b->opaque = t->ports[packet->port].outside ? b->live
			    : t->classify->llsps	   ? b->mpls
							   : 0;
		if (packet->kind == INJECT_HOST)
			host_classify(b, &t->classify->tcmaps[t->ports[packet->port].tcmap],
				      &t->classify->classes);
		output_port(w, t, b, b->live, packet->port);
	}
}
