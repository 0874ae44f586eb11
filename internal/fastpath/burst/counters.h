/* A worker's counters. The worker alone writes them; Go sums them on read. */
#pragma once

#include <stdint.h>

#define PORTS_MAX 64

#define DROP_REASONS(X) \
	X(TX_FULL, "tx_full") \
	X(NO_BUFFER, "no_buffer") \
	X(NO_HEADROOM, "no_headroom") \
	X(MALFORMED, "malformed") \
	X(TTL_EXPIRED, "ttl_expired") \
	X(TOO_BIG, "too_big") \
	X(NO_ROUTE, "no_route") \
	X(NO_NEIGHBOUR, "no_neighbour") \
	X(NOT_FOR_US, "not_for_us") \
	X(MARTIAN, "martian") \
	X(SLOW_PATH_LIMIT, "slow_path_limit") \
	X(UNKNOWN_LABEL, "unknown_label") \
	X(RESERVED_LABEL, "reserved_label") \
	X(WRONG_PAYLOAD, "wrong_payload") \
	X(CM_NOT_ECT, "cm_not_ect") \
	X(QUEUE_FULL, "queue_full") \
	X(PCN_QUEUE_FULL, "pcn_queue_full") \
	X(CONTROL_QUEUE_FULL, "control_queue_full") \
	X(AQM, "aqm") \
	X(UNADMITTED, "unadmitted") \
	X(OVER_RATE, "over_rate") \
	X(ECN_CAPABLE, "ecn_capable") \
	X(TUNNEL_FRAGMENT, "tunnel_fragment") \
	X(STALLED, "stalled")

/* Each alarm's text is logged, so it names the cause and the remedy. */
#define ALARMS(X) \
	X(UNEXPECTED_EXP, "unexpected_exp", \
	  "PCN packets arrive with ECN 01, which the baseline encoding leaves experimental; " \
	  "give every node the same pcn.encoding") \
	X(UNEXPECTED_THM, "unexpected_thm", \
	  "threshold-marked packets arrive in a domain that only excess-marks; " \
	  "give every node the same pcn.marking") \
	X(UNEXPECTED_ETM, "unexpected_etm", \
	  "excess-marked packets arrive in a domain that only threshold-marks; " \
	  "give every node the same pcn.marking") \
	X(POP_ANOMALY, "pop_anomaly", \
	  "a popped label has a milder mark than the header under it; " \
	  "check that the node which pushed it has the same mpls.classes") \
	X(PCN_MARK_LOST, "pcn_mark_lost", \
	  "a PCN mark has no place in the outgoing header; " \
	  "give the class PCN codepoints there, or make this node the egress") \
	X(UNADMITTED, "unadmitted", \
	  "packets of no admitted flow arrive from outside with a PCN codepoint, and are " \
	  "policed; " \
	  "admit their flows, or have their senders use another DSCP") \
	X(NO_TUNNEL, "no_tunnel", \
	  "admitted packets are ECN-capable but have no LSP or tunnel, so they cross as best " \
	  "effort; " \
	  "give their route push or tunnel, or change ingress.ecn_capable") \
	X(TUNNEL_ANOMALY, "tunnel_anomaly", \
	  "a tunnel's outer ECN field cannot have come from the inner one; " \
	  "check that the other end follows RFC 6040, and that the tunnel ends at the PCN egress") \
	X(ROUTER_ALERT, "router_alert", \
	  "packets carry the router alert label; they are forwarded by the label beneath") \
	X(TOO_BIG, "too_big", \
	  "packets are dropped as too big for the outgoing port; " \
	  "raise its mtu unless path MTU discovery is at work") \
	X(UNMETERED, "unmetered", \
	  "packets pass unmetered, as a stalled worker holds their link's meter; " \
	  "check what else runs on that worker's CPU")

#define AS_DROP(id, name) DROP_##id,
enum drop {
	DROP_REASONS(AS_DROP) DROP_COUNT
};
#define AS_ALARM(id, name, text) ALARM_##id,
enum alarm {
	ALARMS(AS_ALARM) ALARM_COUNT
};

const char *drop_name(enum drop reason);
const char *alarm_name(enum alarm alarm);
const char *alarm_text(enum alarm alarm);

struct count {
	uint64_t packets;
	uint64_t bytes;
};

static inline void count_add(struct count *c, uint64_t packets, uint64_t bytes)
{
	c->packets += packets;
	c->bytes += bytes;
}

struct port_counters {
	struct count rx, tx;
	struct count nm, thm, etm; /* by state after the marker */
	struct count marked_thm, marked_etm;
	struct count competing;
	struct count unparsed;
	uint64_t tx_full;	      /* this port's part of those drops */
	uint64_t alarms[ALARM_COUNT]; /* each under the port that it is about */
};

struct counters {
	uint64_t polls, bursts;
	uint64_t generated, consumed;
	uint64_t drops[DROP_COUNT];
	struct port_counters ports[PORTS_MAX];
};
