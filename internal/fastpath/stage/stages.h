/*
 * The stages, in the order that a packet meets them. CONTRIBUTING.md says how to add one.
 *
 * STAGE(ID, name, text): the pipeline calls name_stage() for each burst.
 * FIXED(ID, name, text): the poll loop or the output code runs it, so it cannot move.
 * DROP(ID, cause): a drop reason, listed under its usual stage. Any stage may use it.
 *
 * Users see each ID in lower case. name is the stage's folder, if it has one, and its member of
 * struct tables. A trace prints text and cause; text is empty where the trace has more to say.
 */
#pragma once

/* clang-format off */
#define STAGES(STAGE, FIXED, DROP) \
	FIXED(RX, rx, "arrives on") \
		DROP(NO_BUFFER, "there was no free buffer for a copy or a fragment") \
	FIXED(CLASSIFY, classify, "") \
		DROP(MALFORMED, "a header is cut short or inconsistent") \
		DROP(NOT_FOR_US, "it is for another MAC or VLAN, or multicast, or neither IP, MPLS nor ARP") \
		DROP(SLOW_PATH_LIMIT, "more packets are for the node itself than icmp.rate allows") \
	STAGE(SWITCH, mplslabel, "label switching") \
		DROP(UNKNOWN_LABEL, "its top label has no entry in labels") \
		DROP(RESERVED_LABEL, "it carries a reserved label that cannot be used there") \
		DROP(WRONG_PAYLOAD, "what lies under the label is not what the entry says") \
		DROP(CM_NOT_ECT, "it carries a congestion mark that the header beneath or beyond cannot") \
		DROP(TTL_EXPIRED, "its TTL or hop limit ran out") \
	STAGE(ROUTE, route, "routed") \
		DROP(NO_ROUTE, "no route or wire gives it a port to leave by") \
		DROP(BLACKHOLE, "its route is a blackhole") \
		DROP(MARTIAN, "it is from or to an address that is never routed") \
		DROP(TUNNEL_FRAGMENT, "it is a fragment of a tunnel packet, and the node does not reassemble") \
	STAGE(EDGE, edge, "") \
		DROP(UNADMITTED, "it has a PCN codepoint but no admitted flow, and ingress.unadmitted is drop") \
		DROP(OVER_RATE, "its flow sends faster than the rate that it was granted") \
		DROP(ECN_CAPABLE, "it is ECN-capable, which ingress.ecn_capable does not let in") \
	STAGE(PUSH, push, "gets its outgoing headers") \
		DROP(NO_HEADROOM, "its buffer has no room for the headers to be added") \
		DROP(TOO_BIG, "it exceeds the outgoing port's mtu, and cannot be fragmented") \
		DROP(NO_NEIGHBOUR, "its next hop did not answer, or it found no room to wait") \
	FIXED(MARKER, marker, "") \
	FIXED(QUEUE, queue, "leaves the queue") \
		DROP(QUEUE_FULL, "the port's queue.buffer is full") \
		DROP(PCN_QUEUE_FULL, "the port's queue.pcn_buffer is full") \
		DROP(CONTROL_QUEUE_FULL, "control traffic of its kind, or from its source, has filled its part of the control queue") \
		DROP(AQM, "the queue's delay is over its target, so the AQM signals by dropping") \
		DROP(STALLED, "a stalled worker holds the outgoing port's queue") \
	FIXED(TX, tx, "sent by") \
		DROP(TX_FULL, "the outgoing device took no more packets")

#define SKIP(...)
#define AS_STAGE(id, name, text) STAGE_##id,
#define AS_DROP(id, cause) DROP_##id,
enum stage { STAGES(AS_STAGE, AS_STAGE, SKIP) STAGE_COUNT };
enum drop { STAGES(SKIP, SKIP, AS_DROP) DROP_COUNT };
/* clang-format on */
