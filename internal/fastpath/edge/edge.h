/* The boundary of the PCN domain: ingress, egress and IP-in-IP tunnels. */
#pragma once

#include <rte_ring.h>

#include "flows.h"
#include "internal/fastpath/route/route.h"
#include "probe.h"

/* Twice what a config may have, so that a new aggregate never takes a slot still in use. */
#define AGGREGATE_SLOTS 2048
#define TUNNELS_MAX 256
#define DATAGRAMS_KEPT 256

enum ecn_policy {
	ECN_TUNNEL,
	ECN_DROP_CE,
	ECN_DROP
};

struct tunnel {
	uint8_t local[16], remote[16]; /* an IPv4 address takes the first four bytes */
	uint16_t aggregate;
	bool v6;
	bool alarms;
};

struct edge_table {
	bool enabled; /* PCN is on, and a port is outside */
	bool shared;  /* several workers run */
	bool drop_unadmitted, police_not_pcn, drop_over_rate, implicit, record_flows;
	uint8_t ecn_policy;
	uint8_t colour;	       /* the DS byte of the first PCN DSCP */
	uint8_t counted_as[4]; /* at the egress, by the codepoint that arrived */
	uint64_t tolerance;    /* how many ticks a flow may run ahead of its rate */
	uint64_t flow_event_interval;
	struct classes classes;
	const struct tcmap *tcmaps;
	const struct flow_table *flows;	  /* changes under the workers */
	const struct flow_table *filters; /* or NULL */
	struct fib destinations, sources; /* prefix to aggregate slot */
	unsigned tunnel_count;
	struct tunnel tunnels[TUNNELS_MAX];
};

/* Slot 0 counts what is in no aggregate. Bytes are IP bytes. */
struct aggregate_counters {
	struct count coloured, dropped; /* at the ingress */
	struct count arrived[4];	/* at the egress, by codepoint */
	uint64_t probes;		/* of arrived */
};

enum flow_event_kind {
	FLOW_EVENT_NEW,
	FLOW_EVENT_MARKED,
	FLOW_EVENT_KINDS
};

/* A flow that Go should know of. */
struct flow_event {
	struct flow_key key;
	uint32_t aggregate;
};

/* A worker's own state at the edge. */
struct edge_worker {
	struct rte_ring *flow_events[FLOW_EVENT_KINDS]; /* workers write, Go reads */
	uint64_t next_flow_event[FLOW_EVENT_KINDS];
	struct count coloured, remarked; /* totals, which outlive any aggregate */
	/* The ports of recent first fragments, for the fragments that follow. */
	struct datagram {
		uint32_t hash;
		uint16_t src_port, dst_port;
		uint8_t proto;
	} datagrams[DATAGRAMS_KEPT];
	struct aggregate_counters aggregates[AGGREGATE_SLOTS];
	unsigned sample_turn;
	struct link_sample port_links[PORTS_MAX], aggregate_links[AGGREGATE_SLOTS];
};

void edge_cross(struct burst *b, const struct edge_table *t);

INLINE_STAGE bool edge_stage(struct burst *b, const struct tables *t)
{
	if (!t->edge->enabled && likely(!b->probe))
		return false;
	edge_cross(b, t->edge);
	return true;
}

/* Classifies, polices and colours the packets in mask, which enter the domain (RFC 6660 5.1). */
void edge_ingress(struct burst *b, mask_t mask, const struct edge_table *t, struct edge_worker *w);

/* Colours a burst of one probe, which this node made and which enters the domain. */
void edge_colour_probe(struct burst *b, const struct edge_table *t, struct edge_worker *w);

/* Keeps the link header of one of the packets in mask, which the ingress has let in. */
void edge_sample_link(const struct burst *b, mask_t mask, const struct edge_table *t,
		      struct edge_worker *w);

/*
 * Measures and clears the marks of the packets in mask, which leave the domain (RFC 6660 5.3).
 * Probes end here.
 */
void edge_egress(struct burst *b, mask_t mask, const struct edge_table *t, struct edge_worker *w);

/* Takes the outer header off those in mask that come by a tunnel. The outer DS byte waits in phb.
 */
void tunnel_leave(struct burst *b, mask_t mask, const struct edge_table *t);

/* Carries their outer ECN fields inwards, once the way out is known (RFC 6040 4.2). */
void tunnel_transfer_marks(struct burst *b, const struct edge_table *t);

/* Forwards those in mask whose route is a tunnel, with ds outermost. Returns the others. */
mask_t tunnel_enter(struct burst *b, mask_t mask, const struct edge_table *t);

/* Sets an outer header's length for an inner packet of len bytes. */
void tunnel_set_length(uint8_t *outer, bool v6, unsigned len);

/* The IP bytes of the packet whose header is at ip, without the frame's padding. */
static inline unsigned edge_octets(const struct burst *b, unsigned i, const uint8_t *ip, bool v6)
{
	unsigned claimed = ip_len(ip, v6), present = b->len[i] - (ip - burst_frame(b, i));
	return claimed >= IPV4_LEN && claimed < present ? claimed : present;
}

/* Sets the aggregate of each IP packet in mask from a prefix of its source or its destination. */
void edge_match_aggregates(struct burst *b, mask_t mask, const struct fib *fib, bool by_source);

/* Tells Go of a flow, as far as the rate limit and the ring allow. */
void edge_flow_event(struct edge_worker *w, const struct edge_table *t, enum flow_event_kind kind,
		     uint64_t now, const struct flow_key *key, unsigned aggregate);

/* Gives packet i's top label, and any swapped in with it, the outgoing TC of a DS byte. */
void edge_set_label(struct burst *b, unsigned i, const struct edge_table *t, uint8_t ds);
