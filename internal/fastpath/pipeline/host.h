/* The ways to and from Linux. */
#pragma once

#include "internal/fastpath/route/route.h"

/* What a port sends to Linux has shares, so that a flood of one kind takes nothing from the others.
 */
enum host_share {
	HOST_HELLO,  /* the IGPs and BFD */
	HOST_ANSWER, /* ARP and discovery from known neighbours */
	HOST_QUESTION,
	HOST_SESSION,  /* BGP and LDP over TCP */
	HOST_DATA,     /* other unicast TCP and UDP */
	HOST_STRANGER, /* other ARP and discovery */
	HOST_REST,
	HOST_SHARES,
};

/* Known neighbours are spread over so many limits, so that one's flood leaves room for the others.
 */
#define HOST_GROUPS 16

/* When each of a port's shares is next due a packet. */
struct host_turns {
	uint64_t shares[HOST_SHARES], answers[HOST_GROUPS], questions[HOST_GROUPS];
};

/* Returns the share of a packet for Linux, having taken its turn, or HOST_SHARES if it has none. */
enum host_share host_take_turn(struct host_turns *turns, const struct burst *b, unsigned i,
			       const struct tables *t);

/* Gives a burst of one frame from Linux the class that it leaves with, or drops it. */
void host_classify(struct burst *b, const struct tcmap *map, const struct classes *classes);
