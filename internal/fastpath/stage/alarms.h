/* What packets can raise. Users see each ID in lower case. */
#pragma once

/* Each alarm's text is logged, so it names the cause and the remedy. */
#define ALARMS(X) \
	X(UNEXPECTED_EXP, \
	  "PCN packets arrive with ECN 01, which the baseline encoding leaves experimental; " \
	  "give every node the same pcn.encoding") \
	X(UNEXPECTED_THM, "threshold-marked packets arrive in a domain that only excess-marks; " \
			  "give every node the same pcn.marking") \
	X(UNEXPECTED_ETM, "excess-marked packets arrive in a domain that only threshold-marks; " \
			  "give every node the same pcn.marking") \
	X(POP_ANOMALY, "a popped label has a milder mark than the header under it; " \
		       "check that the node which pushed it has the same mpls.classes") \
	X(PCN_MARK_LOST, "a PCN mark has no place in the outgoing header; " \
			 "give the class PCN codepoints there, or make this node the egress") \
	X(UNADMITTED, \
	  "packets of no admitted flow arrive from outside with a PCN codepoint, and are " \
	  "policed; " \
	  "admit their flows, or have their senders use another DSCP") \
	X(NO_TUNNEL, \
	  "admitted packets are ECN-capable but have no LSP or tunnel, so they cross as best " \
	  "effort; " \
	  "give their route push or tunnel, or change ingress.ecn_capable") \
	X(TUNNEL_ANOMALY, \
	  "a tunnel's outer ECN field cannot have come from the inner one; " \
	  "check that the other end follows RFC 6040, and that the tunnel ends at the PCN egress") \
	X(ROUTER_ALERT, \
	  "packets carry the router alert label; they are forwarded by the label beneath") \
	X(TOO_BIG, "packets are dropped as too big for the outgoing port; " \
		   "raise its mtu unless path MTU discovery is at work") \
	X(UNMETERED, "packets pass unmetered, as a stalled worker holds their link's meter; " \
		     "check what else runs on that worker's CPU")

#define AS_ALARM(id, text) ALARM_##id,
enum alarm {
	ALARMS(AS_ALARM) ALARM_COUNT
};
