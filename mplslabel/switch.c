/*
 * Labelled packets. The stack is walked without a write, and rewritten once the packet's fate is
 * known, so an ICMP error quotes it as it arrived.
 */
#include "marks.h"
#include "plain.h"
#include "stack.h"

/* The label that the walk has reached, with what the popped ones handed to it. */
struct walk {
	uint8_t *label;
	const struct action *action;
	const struct tcmap *map;
	uint8_t ds;
	uint8_t ttl;	/* the iTTL of RFC 3443 3.4 */
	bool congested; /* this label or one above it is CM */
	bool alert;	/* a router alert label is to go back on top */
};

static inline bool is_reserved(const uint8_t *label)
{
	return load_be32(label) >> LABEL_SHIFT < LABEL_UNRESERVED;
}

static inline bool has_label(const struct burst *b, unsigned i, const uint8_t *label)
{
	return burst_room(b, i, label) >= LABEL_LEN;
}

/* Returns the TC that says in the outgoing map what the walk's label says, or -1 after a drop. */
static __rte_always_inline int outgoing_tc(struct burst *b, unsigned i,
					   const struct mplslabel_table *t, const struct walk *w,
					   const struct tcmap *out)
{
	unsigned tc = label_tc(w->label);
	/* Within a domain even a TC that no class names is kept. */
	if (unlikely(out != w->map || out->ds_of_tc[tc] != w->ds)) {
		/* CE alone would choose the L4S pair, so a label that turns CM keeps its own. */
		const uint8_t cm = out == w->map ? out->cm_of_tc[tc] : TC_NONE;
		tc = cm != TC_NONE && out->ds_of_tc[cm] == w->ds ? cm : out->tc_of_ds[w->ds];
	}
	uint8_t ds = b->ds[i] = out->ds_of_tc[tc];
	if (unlikely(ds != w->ds) && ds_is_pcn_marked(t, w->ds) && !ds_is_pcn_marked(t, ds))
		b->mark_lost |= BIT(i);
	if (unlikely(w->congested) && !ds_is_cm(t, ds) &&
	    !marks_check_beneath(b, i, t, w->action, w->label))
		return -1;
	return tc;
}

/* Sends the packet on with the walk's label on top: swapped, or with this TTL if not. */
static __rte_always_inline void forward_labelled(struct burst *b, unsigned i,
						 const struct mplslabel_table *t,
						 const struct walk *w, uint8_t ttl)
{
	const struct action *a = w->action;
	const bool swap = a->op == OP_FORWARD;
	uint8_t *top = swap ? w->label - (a->count - 1) * LABEL_LEN : w->label;
	int grow = b->l3[i] - top + (w->alert ? LABEL_LEN : 0);

	route_assign(b, i, a);
	if (!route_fits(b, i, grow, a->payload))
		return;
	uint32_t entry = load_be32(w->label);
	const struct port *port = &b->ports[b->out[i]];
	int tc =
		outgoing_tc(b, i, t, w, swap ? mplslabel_map(t, a, port) : &t->tcmaps[port->tcmap]);
	if (tc < 0 || (grow != 0 && !burst_reframe(b, i, grow, RTE_ETHER_TYPE_MPLS)))
		return;

	if (swap) {
		stack_write(top, a, tc, a->pipe_ttl ? PIPE_TTL : ttl, (entry & LABEL_BOTTOM) | ttl);
		if (unlikely(a->llsp))
			b->llsp |= BIT(i);
	} else {
		label_set_tc(top, tc);
		top[3] = ttl;
	}
	if (unlikely(w->alert))
		store_be32(top - LABEL_LEN,
			   LABEL_ROUTER_ALERT << LABEL_SHIFT | tc << LABEL_TC_SHIFT | top[3]);
}

static inline bool looks_up_again(const struct burst *b, const struct action *a)
{
	return b->ports[b->in].routed && a->port == PORT_NONE;
}

static __rte_always_inline void expose_ip(struct burst *b, unsigned i, const struct walk *w,
					  uint8_t *ip)
{
	const struct action *a = w->action;
	unsigned version = ip_version(ip, burst_room(b, i, ip));
	if (unlikely(version == 0))
		return burst_drop(b, i, DROP_WRONG_PAYLOAD);

	const bool v6 = version == 6;
	const bool again = looks_up_again(b, a);
	const int grow = b->l3[i] - ip, ttl = popped_ttl(a, again, w->ttl, ip_ttl(ip, v6));
	if (unlikely(ttl < 0))
		return burst_punt(b, i, PUNT_EXPIRED);
	if (!again) {
		route_assign(b, i, a);
		if (!route_fits(b, i, grow, PAYLOAD_IP))
			return;
	}
	burst_reframe(b, i, grow, ip_ether_type(v6));
	ip_set_ttl(ip, v6, ttl);
	burst_set_ip(b, i, v6);
	b->popped |= BIT(i);
	b->congested |= (mask_t)w->congested << i;
	b->pop_action[i] = a;
	b->phb[i] = w->ds;
}

static void expose_ethernet(struct burst *b, unsigned i, const struct walk *w, uint8_t *payload)
{
	const struct action *a = w->action;
	unsigned skip = a->control_word ? CONTROL_WORD_LEN : 0;
	/* RFC 4385 3: any other first nibble is the associated channel, not a frame. */
	if (a->via || burst_room(b, i, payload) < skip + ETH_LEN || (skip && payload[0] >> 4 != 0))
		return burst_drop(b, i, DROP_WRONG_PAYLOAD);
	if (w->congested)
		return burst_drop(b, i, DROP_CM_NOT_ECT); /* RFC 5129 4.6 */

	route_assign(b, i, a);
	burst_resize(b, i, burst_frame(b, i) - (payload + skip));
	/* The MTU leaves out the frame's tags. What follows them is no stage's concern. */
	b->mpls &= ~BIT(i);
	classify_one(b, i, w->map);
	b->ipv4 &= ~BIT(i);
	b->ipv6 &= ~BIT(i);
	b->mpls &= ~BIT(i);
	b->bridged |= BIT(i);
}

/* Returns the last entry that goes with the walk's label, or NULL if the stack is malformed. */
static inline uint8_t *last_popped(const struct burst *b, unsigned i, const struct walk *w)
{
	uint8_t *last = w->label;
	if (likely(label_is_bottom(last)))
		return w->action->op == OP_POP ? last : NULL;
	/* RFC 6790 4.1: an entropy-label pair goes with the label above it. */
	if (w->action->op != OP_ENTROPY) {
		if (!has_label(b, i, last + LABEL_LEN))
			return NULL;
		if (w->action->op != OP_POP ||
		    load_be32(last + LABEL_LEN) >> LABEL_SHIFT != LABEL_ELI)
			return last;
		last += LABEL_LEN;
		if (label_is_bottom(last))
			return NULL;
	}
	last += LABEL_LEN;
	if (!has_label(b, i, last) ||
	    (!label_is_bottom(last) && !has_label(b, i, last + LABEL_LEN)))
		return NULL;
	return last;
}

/* Moves the walk to an exposed label, which is read by map (RFC 5129 4.5 and A.4). */
static void step_down(struct burst *b, unsigned i, const struct mplslabel_table *t, struct walk *w,
		      uint8_t *label, const struct tcmap *map)
{
	uint8_t ds = map->ds_of_tc[label_tc(label)];
	bool was_cm = ds_is_cm(t, ds);
	ds = marks_merge(b, i, t, w->ds, ds);
	if (w->action->diffserv == DIFFSERV_UNIFORM)
		ds = marks_inherit_class(t, map, w->ds, ds);
	w->congested |= was_cm;
	/* A map without CM for this class ignores the bits, and the mark goes to the payload. */
	w->ds = w->congested && !ds_in(t->classes.pcn, ds) ? ds | CE : ds;
	w->label = label;
	w->map = map;
}

/* For the last label that this node pops, if a label lies under it. */
static inline void serve_by_popped(struct burst *b, unsigned i, const struct walk *w)
{
	b->phb[i] = w->ds;
	b->piped |= (mask_t)marks_piped(w->action) << i;
}

/* Returns the action for one of a packet's labels, on the packet's path. */
static inline const struct action *entry_of(const struct burst *b, unsigned i,
					    const struct route_table *routes, const uint8_t *label)
{
	const struct action *a = route_of_label(routes, label);
	return a->op == OP_PATHS ? route_label_path(b, i, a, routes) : a;
}

static __rte_always_inline void switch_one(struct burst *b, unsigned i,
					   const struct mplslabel_table *t,
					   const struct route_table *routes,
					   const struct action *first)
{
	const struct port *in = &b->ports[b->in];
	struct walk w = {.label = b->l3[i], .action = first, .map = mplslabel_map(t, first, in)};
	w.ds = b->arrived[i] = w.map->ds_of_tc[label_tc(w.label)];
	w.ttl = w.label[3];
	w.congested = ds_is_cm(t, w.ds);

	for (unsigned pops = 0;; pops++) {
		const struct action *a = w.action;
		if (a->aggregate)
			b->aggregate[i] = a->aggregate;
		if (a->op == OP_FORWARD)
			return likely(w.ttl > 1) ? forward_labelled(b, i, t, &w, w.ttl - 1)
						 : burst_punt(b, i, PUNT_EXPIRED);
		/* Beneath a router alert, a label without an entry still crosses a wire. */
		if (unlikely(a->op == OP_NONE && !in->routed)) {
			b->mark_lost &= ~BIT(i);
			return;
		}
		if (unlikely(a->op == OP_NONE || a->op == OP_RESERVED))
			return burst_drop(
				b, i, a->op == OP_NONE ? DROP_UNKNOWN_LABEL : DROP_RESERVED_LABEL);

		uint8_t *last = last_popped(b, i, &w);
		if (unlikely(last == NULL || pops == POPS_MAX))
			return burst_drop(b, i, DROP_MALFORMED);
		uint8_t *exposed = last + LABEL_LEN;
		if (likely(label_is_bottom(last))) {
			if (likely(a->payload == PAYLOAD_IP) || is_reserved(w.label))
				return expose_ip(b, i, &w, exposed);
			if (a->payload == PAYLOAD_ETHERNET)
				return expose_ethernet(b, i, &w, exposed);
			return burst_drop(b, i, DROP_WRONG_PAYLOAD);
		}

		const struct action *next = entry_of(b, i, routes, exposed);
		if (a->op == OP_ROUTER_ALERT) {
			/* RFC 3032 2.1: the label beneath decides, and the alert is pushed back. */
			burst_alarm(b, ALARM_ROUTER_ALERT, 1);
			w.alert = true;
			if (next->llsp && pops == 0) {
				/* It was pushed back with the TC of that label. */
				w.ds = t->tcmaps[next->llsp].ds_of_tc[label_tc(w.label)];
				w.congested = ds_is_cm(t, w.ds);
			}
		} else if (!looks_up_again(b, a)) {
			int ttl = popped_ttl(a, false, w.ttl, exposed[3]);
			if (ttl < 0)
				return burst_punt(b, i, PUNT_EXPIRED);
			serve_by_popped(b, i, &w);
			step_down(b, i, t, &w, exposed, &t->tcmaps[in->tcmap]);
			return forward_labelled(b, i, t, &w, ttl);
		} else if (next->op == OP_FORWARD) {
			serve_by_popped(b, i, &w);
		}
		step_down(b, i, t, &w, exposed, mplslabel_map(t, next, in));
		w.ttl = a->pipe_ttl ? exposed[3] : w.ttl;
		w.action = next;
	}
}

/* A label without an entry crosses a wire, but its TC must suit the other side (RFC 5129 4.4). */
static void remap(struct burst *b, unsigned i, const struct mplslabel_table *t,
		  const struct action *none)
{
	const struct walk w = {
		.label = b->l3[i],
		.action = none,
		.map = &t->tcmaps[b->ports[b->in].tcmap],
		.ds = b->ds[i],
		.congested = ds_is_cm(t, b->ds[i]),
	};
	int tc = outgoing_tc(b, i, t, &w, &t->tcmaps[b->ports[b->out[i]].tcmap]);
	if (tc >= 0)
		label_set_tc(w.label, tc);
}

void mplslabel_switch(struct burst *b, const struct mplslabel_table *t,
		      const struct route_table *routes)
{
	const struct port *in = &b->ports[b->in];
	const mask_t labelled = b->mpls & b->live;
	/* The labels in a PPPoE session are its two peers' own. */
	mask_t left = fib_has_labels(routes->fib) ? labelled & ~b->pppoe : 0;
	if (left & b->regular && t->only_map && (in->routed || in->wire != PORT_NONE))
		left &= ~plain_switch(b, left & b->regular, t, routes);
	FOR_EACH (i, left) {
		const struct action *a = entry_of(b, i, routes, b->l3[i]);
		if (in->routed || !a->routed_only)
			switch_one(b, i, t, routes, a);
	}
	if (in->wire != PORT_NONE && b->ports[in->wire].tcmap != in->tcmap)
		FOR_EACH (i, labelled & b->live & ~b->routed)
			remap(b, i, t, &routes->actions[0]);
	marks_alarm_lost(b, ~b->popped);
}
